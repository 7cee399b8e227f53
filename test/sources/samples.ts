import { onTestFinished } from 'vitest';
import { createCore } from '../../src/index.ts';

/** Closed when the running test ends. */
export async function newCore() {
  const core = await createCore();
  onTestFinished(() => core.close());
  return core;
}

interface PciFunction {
  readonly address: string;
  /** Runs of bytes, by offset. The rest are 0, but for the IDs 8086:1229. */
  readonly bytes?: Readonly<Record<number, readonly number[]>>;
  readonly size?: number;
  readonly prose?: string;
}

/** What `lspci -x` prints. */
export function dumpOf(...functions: PciFunction[]): string {
  const paragraphs = functions.map(({ address, bytes = {}, size = 64, prose = '' }) => {
    const config = Buffer.alloc(size);
    config.set([0x86, 0x80, 0x29, 0x12]);
    for (const [offset, run] of Object.entries(bytes)) config.set(run, Number(offset));
    const rows = Array.from({ length: size / 16 }, (_, row) => {
      const hex = config.toString('hex', row * 16, row * 16 + 16);
      return `${row.toString(16)}0:${hex.replace(/../g, ' $&')}\n`;
    });
    return `${address} Some controller: Acme Device\n${prose}${rows.join('')}\n`;
  });
  return paragraphs.join('');
}
