/**
 * A platform driver that fails to order. `call('fail', FAULT)` fails in an op. `params: { fault, at }` fails in
 * another place, every time; with `fuse`, only while that file exists, and it deletes the file as it does so.
 */
import { existsSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import {
  type DriverContext,
  DriverError,
  definePlatformDriver,
  type PlatformDevice,
} from 'drivercore/driver';
import { type Fault, faults } from './faults.ts';

export { faults };

const byName = new Map<unknown, Fault>(Object.entries(faults));

function fail(dev: PlatformDevice | undefined, name: unknown): unknown {
  const fault = byName.get(name);
  if (fault) return fault(dev);
  throw new DriverError(
    'EINVAL',
    `there is no fault '${String(name)}'; known: ${Object.keys(faults).join(', ')}`,
  );
}

async function failIfOrdered(place: string, { params }: DriverContext, dev?: PlatformDevice): Promise<void> {
  const { fault, at, fuse } = params;
  if (at !== place) return;
  if (typeof fuse === 'string' && !existsSync(fuse)) return;
  if (typeof fuse === 'string') rmSync(fuse);
  await fail(dev, fault);
}

function listen(dev: PlatformDevice, port: number): Promise<void> {
  const server = createServer((socket) => socket.end());
  dev.onRelease(() => server.close());
  return new Promise((resolve, reject) => server.once('error', reject).listen(port, '127.0.0.1', resolve));
}

export default definePlatformDriver({
  name: 'faulty',
  attributes: {
    trap: {
      mode: 0o644,
      show: (driver) => failIfOrdered('show', driver).then(() => 'ok\n'),
      store: (_text, driver) => failIfOrdered('store', driver),
    },
  },
  init: (driver) => failIfOrdered('init', driver),
  async probe(dev) {
    const { port, at, afterMs = 10 } = dev.driver.params;
    if (typeof port === 'number') await listen(dev, port);
    await failIfOrdered('probe', dev.driver, dev);
    if (at !== 'timer') return;
    const timer = setInterval(() => void failIfOrdered('timer', dev.driver, dev), Number(afterMs));
    dev.onRelease(() => clearInterval(timer));
  },
  remove: (dev) => failIfOrdered('remove', dev.driver, dev),
  suspend: (dev) => failIfOrdered('suspend', dev.driver, dev),
  resume: (dev) => failIfOrdered('resume', dev.driver, dev),
  ops: { fail: (dev, name: string) => fail(dev, name), echo: (_dev, value: unknown) => value },
  idempotent: ['echo'],
});
