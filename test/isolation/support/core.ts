import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Core, createCore, type DriverOptions, type Fault, type LogRecord } from 'drivercore';
import { onTestFinished } from 'vitest';
import { tempFolder } from '../../support/files.ts';

export const MODES = ['thread', 'process'] as const;
export const FAULTY = 'drivercore/drivers/faulty';

/** A core that is closed when the running test ends, and all that it reports. */
export async function watchedCore() {
  const core = await createCore();
  onTestFinished(() => core.close());
  const faults: Fault[] = [];
  const logs: LogRecord[] = [];
  core.on('fault', (fault) => faults.push(fault));
  core.on('log', (record) => logs.push(record));
  return { core, faults, logs };
}

export function nextFault(core: Core): Promise<Fault> {
  return new Promise((resolve) => core.on('fault', resolve));
}

/** Loads a platform driver, and binds one device to it. Its deadline is far off unless one is given. */
export async function bind(module: string, options: DriverOptions = {}) {
  const watched = await watchedCore();
  const driver = await watched.core.loadDriver(module, { timeoutMs: 50_000, ...options });
  const device = await watched.core.addDevice({ bus: 'platform', name: `${driver.name}.0` });
  await watched.core.settle();
  return { ...watched, driver, device };
}

/** The source of the driver `d`, with these members and these lines before it. */
export function source(members: string, prelude = ''): string {
  return `${prelude}\nexport default { name: 'd', bus: 'platform', ${members} };\n`;
}

export function driverFile(members: string, prelude?: string): string {
  return join(tempFolder({ 'd.mjs': source(members, prelude) }), 'd.mjs');
}

export function isRunning(pid: number): boolean {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
