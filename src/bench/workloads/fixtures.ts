/** Setting up the suites' own drivers. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { Fields } from '../../base/device-types.ts';
import type { Device, Driver } from '../../core/api.ts';
import type { Core, DriverOptions } from '../../runtime/api.ts';
import { createRuntime, type RuntimeOptions } from '../../runtime/index.ts';
import { type Context, check, type Run } from '../suite.ts';

/** Gives what `build` makes of a new core, which is closed again if that fails. */
export async function onNewCore<T>(
  { core: options }: { core: RuntimeOptions },
  build: (core: Core) => Promise<T>,
): Promise<T> {
  const core = createRuntime(options);
  try {
    return await build(core);
  } catch (error) {
    await core.close();
    throw error;
  }
}

/** The path of a copy of one of `../drivers` with other fields, since a name is part of a driver's code. */
export function driverCopy(
  { scratch }: Context,
  original: 'echo' | 'flood' | 'offline' | 'plug',
  fields: Fields & { name: string },
  typeScript = false,
): string {
  const source = fileURLToPath(new URL(`../drivers/${original}.js`, import.meta.url));
  const path = join(scratch, `${fields.name}-${process.pid}.${typeScript ? 'ts' : 'mjs'}`);
  const copy = `export default { ...driver, ...${JSON.stringify(fields)} };`;
  writeFileSync(path, `import driver from ${JSON.stringify(source)};\n${copy}\n`);
  return path;
}

export interface Bound {
  readonly driver: Driver;
  readonly device: Device;
}

/** Loads a platform driver that has no ID table, and binds one device to it. */
export async function bindOne(core: Core, module: string, options?: DriverOptions): Promise<Bound> {
  const driver = await core.loadDriver(module, options);
  const device = await core.addDevice({ bus: 'platform', name: `${driver.name}.0` });
  await core.settle();
  check(device.driver === driver, `${device.name} is not bound: ${device.whyUnbound?.message}`);
  return { driver, device };
}

interface Echoes {
  readonly first?: number;
  readonly count: number;
  readonly typeScript?: boolean | undefined;
}

/** `count` echo drivers with a device each, numbered from `first`. */
export async function bindEchoes(
  core: Core,
  context: Context,
  { first = 0, count, typeScript, ...options }: DriverOptions & Echoes,
): Promise<Bound[]> {
  const all: Bound[] = [];
  for (let serial = first; serial < first + count; serial++)
    all.push(
      await bindOne(core, driverCopy(context, 'echo', { name: `echo${serial}` }, typeScript), options),
    );
  return all;
}

/** The part of one core that this process, with all its threads, uses over the next `ms`. */
export async function coreShareOver(ms: number): Promise<number> {
  const [start, before] = [performance.now(), process.cpuUsage()];
  await delay(ms);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000 / (performance.now() - start);
}

/** Lets work in the background end, such as the start of a spare worker. It gives up after two seconds. */
export async function calm(): Promise<void> {
  for (let tries = 0; tries < 40 && (await coreShareOver(50)) > 0.25; tries++);
}

/** For work on which host and worker both have much code to compile, with no core left for the compiler. */
export function longWarmUp({ durationMs }: Context): Pick<Run, 'durationMs'> {
  return { durationMs: 3 * durationMs };
}
