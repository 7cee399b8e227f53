import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** The source of a driver that notes each run of its top level in the file `ran` beside it. */
export function driverSource(name: string, bus: string, idTable?: object[], rest = ''): string {
  return `
    import { appendFileSync } from 'node:fs';
    appendFileSync(new URL('ran', import.meta.url), '${name}\\n');
    export default { ...${JSON.stringify({ name, bus, idTable })}, ${rest} };`;
}

export const pciDriver = (name: string, device: number, rest = '') =>
  driverSource(name, 'pci', [{ vendor: 0x1234, device }], rest);

export const pciDevice = (slot: number, device: number) => ({
  bus: 'pci',
  name: `0000:00:${slot.toString(16).padStart(2, '0')}.0`,
  vendor: 0x1234,
  device,
});

/** The drivers whose top level has run, once for each time. */
export function ran(folder: string): string[] {
  const file = join(folder, 'ran');
  return existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1).sort() : [];
}
