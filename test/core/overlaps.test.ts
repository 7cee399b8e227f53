/** A reload, a restart and an unbind that meet one another, or a call on its way. */
import { expect, test } from 'vitest';
import { crash, createRig, gate, inWorker } from '../support/rig.ts';

/** Resolves when a reload or a restart of `driver` has begun. */
const restarting = (driver) => expect.poll(() => driver.state, { timeout: 20_000 }).toBe('restarting');

test.for([false, true])(
  'a reload loses no call that returns through another driver (crashed: %s)',
  async (crashed) => {
    const { load, add } = await createRig({ timeoutMs: 30_000 });
    const op = gate();
    const throughB = (dev) => dev.supplier('b.0').call('run', "(dev) => dev.supplier('a.0').call('ping')");
    const a = await load('a', { once: (call) => op.wait().then(() => call.run(throughB)) });
    await load('b');
    await add('a.0');
    const middle = await add('b.0', { suppliers: ['a.0'] });
    const top = await add('a.1', { suppliers: ['b.0'] });
    const inFlight = top.call('once');
    await op.reached;
    const reloading = a.reload();
    await restarting(a);
    if (crashed) await crash(middle);
    op.open();
    expect(await inFlight).toBe('a.0');
    await reloading;
  },
);

test('a reload does not take a supplier from under a consumer that is being unbound', async () => {
  const { core, load, add, drain, logs } = await createRig({ timeoutMs: 30_000 });
  const leaving = gate();
  const a = await load('a');
  const lastWords = (dev) => dev.supplier('a.0').call('ping');
  await load('b', { remove: (call) => leaving.wait().then(() => call.run(lastWords)) });
  const supplier = await add('a.0');
  await add('b.0', { suppliers: ['a.0'] });
  drain();
  const removing = supplier.remove();
  await leaving.reached;
  const reloading = a.reload();
  await restarting(a);
  leaving.open();
  await Promise.all([removing, reloading, core.settle()]);
  expect([drain(), logs]).toEqual([['b remove b.0', 'a remove a.0'], []]);
});

test('a reload keeps the settings and children of a driver that tidies up after itself', async () => {
  const { core, load, add, uevents } = await createRig();
  const exited = gate();
  const driver = await load('hub', {
    init: (call) =>
      call.run(async (driver) => {
        let value = 'default';
        await driver.createFile('level', {
          mode: 0o644,
          show: () => value,
          store: (it) => void (value = it),
        });
      }),
    exit: (call) => call.run((driver) => driver.removeFile('level')).then(exited.wait),
    probe: (call) =>
      call.run(async (dev) => {
        let value = 'default';
        await dev.createFile('gain', { mode: 0o644, show: () => value, store: (_, it) => void (value = it) });
        const child = await dev.addChild({ bus: 'platform', name: 'kid' });
        dev.onRelease(() => Promise.all([dev.removeFile('gain'), child.remove()]));
      }),
  });
  const hub = await add('hub');
  const [kid] = hub.children;
  const files = ['/bus/platform/drivers/hub/level', `${hub.path}/gain`];
  const readAll = () => Promise.all(files.map((file) => core.sysfs.read(file).catch(({ code }) => code)));
  for (const file of files) await core.sysfs.write(file, 'set');
  uevents.length = 0;

  const reloading = driver.reload();
  await exited.reached;
  const meanwhile = readAll();
  exited.open();
  await reloading;
  expect([...(await meanwhile), ...(await readAll())]).toEqual(['set', 'set', 'set', 'set']);
  expect([hub.children[0] === kid, uevents]).toEqual([true, []]);
});

test('a file made by a device that is back is listed while another is still being probed', async () => {
  const { core, load, write, add } = await createRig();
  await load('a');
  const [quick] = [await add('a.0'), await add('a.1')];
  await inWorker(quick, (dev) => dev.driver.createFile('old', { mode: 0o444, show: () => '' }));
  const slow = gate();
  await write('a', { probe: ({ device }) => (device === 'a.1' ? slow.wait() : 0) });
  await crash(quick);
  await inWorker(quick, async ({ driver }) => {
    for (const name of ['old', 'new']) await driver.createFile(name, { mode: 0o444, show: () => '' });
    await driver.removeFile('old');
  });
  const listed = await core.sysfs.list('/bus/platform/drivers/a');
  slow.open();
  expect(listed.filter((name) => name === 'old' || name === 'new')).toEqual(['new']);
});

test("a dead consumer's waiting call never reaches its supplier", async () => {
  const { core, load, write, add, journal } = await createRig();
  await load('a');
  await load('b');
  const supplier = await add('a.0');
  const consumer = await add('b.0', { suppliers: ['a.0'] });
  const probe = gate();
  await write('a', { probe: probe.wait });
  await crash(supplier);
  await inWorker(consumer, (dev) => void dev.supplier('a.0').call('once'));
  await crash(consumer);
  probe.open();
  await core.settle();
  await supplier.call('ping');
  expect(journal).not.toContain('a once a.0');
  expect(supplier.driver.refCount).toBe(2);
});

test('an unload ends the remove of a child before that of its parent begins', async () => {
  const { load, add, drain } = await createRig();
  const toParent = (dev) => dev.supplier('a.0').call('once');
  const driver = await load('a', {
    remove: (call) => (call.device === 'a.1' ? call.run(toParent) : 0),
  });
  await add('a.1', { parent: await add('a.0') });
  drain();
  await driver.unload();
  expect(drain()).toEqual(['a remove a.1', 'a once a.0', 'a remove a.0']);
});

test.for(['serial', 'writer'])(
  'a probe that reaches a restarting supplier through another does not hold up that restart (%s)',
  async (obstacle) => {
    const { core, load, write, faults } = await createRig({ timeoutMs: 10_000 });
    const match = (device, driver) => device.name === driver.name;
    const { lock } = core.registerBus({ name: 'own', serial: obstacle === 'serial', match });
    const [probe, init] = [gate(), gate()];
    const throughB = (dev) =>
      dev.supplier('b').call('run', "(dev) => (dev.emit('asking'), dev.supplier('a').call('ping'))");
    const own = { bus: 'own' };
    await load('a', { init() {} }, own);
    await load('b', {}, own);
    await load('c', { probe: (call) => probe.wait().then(() => call.run(throughB)) }, own);
    const [a, b, c] = await core.addDevices([
      { ...own, name: 'a' },
      { ...own, name: 'b', suppliers: ['a'] },
      { ...own, name: 'c', suppliers: ['b'] },
    ]);
    await probe.reached;
    await write('a', { init: init.wait }, own);
    await crash(a);
    const writing = obstacle === 'writer' && lock.write(() => {});
    // In one case the call waits before the restart wants the lock; in the other either may come first.
    if (obstacle === 'writer') b.on('asking', () => init.open());
    else init.open();
    probe.open();
    await Promise.all([core.settle(), writing]);
    expect([c.driver?.name, faults.map(({ driver }) => driver), b.driver.stats.errors]).toEqual([
      'c',
      ['a'],
      1,
    ]);
  },
);

test("on a serial bus, a callback's call may make its supplier remove a child", async () => {
  const { core, load, faults } = await createRig();
  core.registerBus({ name: 'own', serial: true, match: (device, driver) => device.name === driver.name });
  const own = { bus: 'own' };
  const addKid = async (dev) => void (dev.drvdata = await dev.addChild({ bus: 'own', name: 'kid' }));
  const dropKid = (dev) => dev.supplier('hub').call('run', '(dev) => dev.drvdata.remove()');
  await load('hub', { probe: (call) => call.run(addKid) }, own);
  await load('kid', {}, own);
  await load('user', { remove: (call) => call.run(dropKid) }, own);
  const [hub, user] = await core.addDevices([
    { ...own, name: 'hub' },
    { ...own, name: 'user', suppliers: ['hub'] },
  ]);
  await core.settle();
  await user.remove();
  await core.settle();
  expect([hub.children, faults, hub.driver.stats.errors]).toEqual([[], [], 0]);
});
