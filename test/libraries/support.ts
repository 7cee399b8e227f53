import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import type { Device, Isolation } from '../../src/index.ts';
import { bindDriver } from '../../src/testing.ts';
import { projectPath, tempFolder } from '../support/files.ts';

export const ISOLATIONS = ['thread', 'process'] as const;

/** An example's driver, and the device of its board with the peer's address in it. */
export function example(name: string, peer: { device: object }) {
  const folder = projectPath('examples/libraries');
  const { drivers, devices } = parse(readFileSync(join(folder, `${name}.yaml`), 'utf8'));
  return { file: join(folder, drivers[0].module), device: { ...devices[0], ...peer.device } };
}

/** Binds an example. `kill` ends its worker, with no chance to tidy up, and waits for the next. */
export async function bindExample(name: string, peer: { device: object }, isolation: Isolation | 'auto') {
  const { file, device: spec } = example(name, peer);
  const folder = tempFolder({
    'mortal.mjs': `import driver from ${JSON.stringify(file)};
      export default { ...driver, ops: { ...driver.ops, pid: () => process.pid, abort: () => process.abort() } };`,
  });
  const bound = await bindDriver(join(folder, 'mortal.mjs'), { isolation, device: spec, timeoutMs: 30_000 });
  const { core, driver, device, close } = bound;
  onTestFinished(close);
  async function kill() {
    const died = new Promise((resolve) => core.on('fault', resolve));
    if (driver.isolation === 'process') process.kill(Number(await device.call('pid')), 'SIGKILL');
    else await expect(device.call('abort')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    await died;
    await core.settle();
    expect(device.whyUnbound).toBeNull();
  }
  return { driver, device, kill };
}

export function next(device: Device, event: string): Promise<unknown> {
  return new Promise((resolve) => device.on(event, resolve));
}
