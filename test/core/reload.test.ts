import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { crash, createRig, gate, inWorker } from '../support/rig.ts';

const version = (n) => `{ ...(globalThis.version = ${n}, {}) }`;
const versionOf = (device) => inWorker(device, () => globalThis.version);

test.for(['thread', 'process'])('reload in a %s swaps the code without losing a call', async (isolation) => {
  const { load, write, add, drain, uevents, faults } = await createRig({ isolation });
  const op = gate();
  const driver = await load('a', { once: op.wait }, version(1));
  const device = await add('a.0');
  await inWorker(device, (dev) => dev.checkpoint('kept'));
  const inFlight = device.call('once');
  await op.reached;
  await write('a', {}, version(2));
  uevents.length = 0;
  drain();

  let done = false;
  const reloading = driver.reload().then(() => (done = true));
  const seen = [];
  while (!done) {
    if (driver.state === 'restarting') op.open('finished');
    const answer = versionOf(device);
    // The reload may begin while this call is on its way, and then waits for the op above.
    if (driver.state === 'restarting') op.open('finished');
    seen.push(await answer);
  }
  await reloading;
  expect(await inFlight).toBe('finished');
  expect(seen).toEqual(seen.toSorted((a, b) => a - b));
  expect([await versionOf(device), await inWorker(device, (dev) => dev.restored)]).toEqual([2, 'kept']);
  expect([drain(), uevents, faults]).toEqual([['a remove a.0', 'a probe a.0'], [], []]);
});

test('if the new code fails to load the old goes on, and a restart runs the code that last loaded', async () => {
  const { core, write, add, journal } = await createRig();
  const file = await write('a', {}, version(1));
  const driver = await core.loadDriver(file);
  const device = await add('a.0');
  writeFileSync(file, 'export default {');
  await expect(driver.reload()).rejects.toThrow(/a\.mjs:1/);
  writeFileSync(file, "export default { name: 'b', bus: 'platform' }");
  await expect(driver.reload()).rejects.toThrow("the new code is driver 'b'");
  expect(journal).toEqual(['a probe a.0']);
  await crash(device);
  expect(await versionOf(device)).toBe(1);
});

test("if the new code's init fails the old code comes back", async () => {
  const { load, write, add } = await createRig();
  const driver = await load('a', {}, version(1));
  const device = await add('a.0');
  await write('a', { init: () => -12 }, version(2));
  await expect(driver.reload()).rejects.toMatchObject({ code: 'ENOMEM' });
  expect([driver.state, await versionOf(device)]).toEqual(['running', 1]);
});

test('devices follow the new ID table, and one unbound by hand stays so', async () => {
  const { core, load, write, add } = await createRig();
  const table = (...names) => ({ idTable: names.map((name) => ({ name })) });
  const driver = await load('a', {}, table('old', 'kept', 'parked'));
  for (const name of ['old', 'kept', 'parked', 'new']) await add(name);
  await core.sysfs.write('/bus/platform/drivers/a/unbind', 'parked');
  await write('a', {}, table('kept', 'parked', 'new'));
  await driver.reload();
  await core.settle();
  expect(driver.devices.map(({ name }) => name)).toEqual(['kept', 'new']);
});

test('an unload during a reload leaves nothing', async () => {
  const { core, load, write, add, journal } = await createRig();
  const driver = await load('a');
  await add('a.0');
  const init = gate();
  await write('a', { init: init.wait, exit() {} });
  const reloading = driver.reload().catch(() => {});
  await init.reached;
  const unloading = driver.unload();
  init.open();
  await Promise.all([reloading, unloading]);
  expect(journal).toEqual(['a probe a.0', 'a remove a.0', 'a init', 'a exit']);
  expect([driver.state, driver.refCount, core.drivers]).toEqual(['unloaded', 0, []]);
});
