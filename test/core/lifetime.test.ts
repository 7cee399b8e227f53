import { expect, test } from 'vitest';
import { createRig, gate, inWorker } from '../support/rig.ts';

async function withDevices(count, handlers) {
  const rig = await createRig();
  const driver = await rig.load('a', handlers);
  const devices = [];
  for (let i = 0; i < count; i++) devices.push(await rig.add(`a.${i}`));
  rig.drain();
  return { ...rig, driver, devices };
}

test('unload unbinds newest first, runs exit, then completes', async () => {
  const { core, driver, devices, journal } = await withDevices(3, { exit() {} });
  expect(driver.refCount).toBe(4);
  await Promise.all([driver.unload(), driver.unload(), driver.unloaded]);
  expect(journal).toEqual(['a remove a.2', 'a remove a.1', 'a remove a.0', 'a exit']);
  expect([driver.state, driver.refCount, core.drivers]).toEqual(['unloaded', 0, []]);
  await expect(devices[0].call('ping')).rejects.toMatchObject({ code: 'ENODEV' });
  await expect(driver.reload()).rejects.toMatchObject({ code: 'ENODEV' });
});

test('unload waits for a call under way, which still gets its answer', async () => {
  const op = gate();
  const { driver, devices, journal } = await withDevices(1, { once: op.wait, exit() {} });
  const answer = devices[0].call('once');
  const call = await op.reached;
  const unloading = driver.unload();
  await expect(devices[0].call('ping')).rejects.toMatchObject({ code: 'ENODEV' });
  await call.run(() => {});
  expect(journal).not.toContain('a exit');
  op.open(42);
  expect(await answer).toBe(42);
  await unloading;
});

test('unload waits for an iteration under way', async () => {
  const { core, driver, journal } = await withDevices(1, { exit() {} });
  await driver.forEachDevice(async () => {
    const unbound = new Promise((resolve) =>
      core.on('uevent', ({ ACTION }) => ACTION === 'unbind' && resolve()),
    );
    void driver.unload();
    await unbound;
    await new Promise(setImmediate);
    expect([driver.refCount, driver.state, journal]).toEqual([2, 'running', ['a remove a.0']]);
  });
  await driver.unloaded;
  expect(journal.at(-1)).toBe('a exit');
});

test('forEachDevice keeps the visited device alive, skips those that go and reaches those that come', async () => {
  const { driver, devices, add } = await withDevices(3);
  const visited = [];
  const result = await driver.forEachDevice(async (device) => {
    visited.push(device.name);
    if (device !== devices[0]) return;
    await Promise.all([device.remove(), devices[1].remove(), add('a.9')]);
    expect([device.refCount, devices[1].refCount]).toEqual([1, 0]);
  });
  expect([result, visited, devices[0].refCount]).toEqual([0, ['a.0', 'a.2', 'a.9'], 0]);
  expect(await driver.forEachDevice(({ name }) => (name === 'a.2' ? -16 : 0))).toBe(-16);
  await expect(driver.forEachDevice(() => Promise.reject(new Error('no')))).rejects.toThrow('no');
  expect(driver.refCount).toBe(3);
});

test('inside the driver, forEachDevice follows the same rules', async () => {
  const { driver, devices, add } = await withDevices(3);
  const paused = new Promise((resolve) => devices[2].on('paused', resolve));
  const walk = inWorker(devices[2], async (own) => {
    const visited = [];
    const result = await own.driver.forEachDevice(async (dev) => {
      visited.push(dev.name);
      if (dev.name === 'a.0') await new Promise((go) => ((globalThis.go = go), own.emit('paused')));
      return dev.name === 'a.8' ? 7 : 0;
    });
    return [result, visited];
  });
  await paused;
  expect(devices[0].refCount).toBe(2);
  await devices[1].remove();
  await add('a.8');
  await add('a.9');
  await inWorker(devices[2], () => globalThis.go());
  expect(await walk).toEqual([7, ['a.0', 'a.2', 'a.8']]);
  expect([devices[0].refCount, driver.refCount]).toEqual([1, 5]);
});

test("the driver's lock excludes its own tasks and the host", async () => {
  const { driver, devices } = await withDevices(1);
  const order = await inWorker(devices[0], async ({ driver: { lock } }) => {
    const steps = [];
    const section = (name) => async () => {
      steps.push(`${name} in`);
      await new Promise(setImmediate);
      steps.push(`${name} out`);
    };
    await Promise.all([lock.write(section('w')), lock.read(section('r'))]);
    return steps;
  });
  expect(order).toEqual(['w in', 'w out', 'r in', 'r out']);

  await driver.lock.downWriteAsync();
  const reading = inWorker(devices[0], (dev) => dev.driver.lock.read(() => (globalThis.entered = true)));
  expect(
    await inWorker(devices[0], (dev) => dev.checkpoint(0).then(() => globalThis.entered)),
  ).toBeUndefined();
  driver.lock.upWrite();
  expect(await reading).toBe(true);
  expect(driver.lock.isLocked).toBe(false);
});

test('a removed device takes its children along, children first', async () => {
  const { core, add, devices, drain } = await withDevices(1);
  await add('a.2', { parent: await add('a.1', { parent: devices[0] }) });
  drain();
  await devices[0].remove();
  expect(drain()).toEqual(['a remove a.2', 'a remove a.1', 'a remove a.0']);
  expect(core.devices).toEqual([]);
  await add('a.0');
  await expect(add('a.1', { parent: devices[0] })).rejects.toMatchObject({ code: 'ENODEV' });
});

test('drvdata outlives the unbind for an op under way, and is cleared after it', async () => {
  const op = gate();
  const keep = (dev) => void (globalThis[dev.name] = Object.assign(dev, { drvdata: 'mine' }));
  const { devices } = await withDevices(3, { probe: ({ run }) => run(keep), once: op.wait });
  const [busy, idle, witness] = devices;
  const seen = () => inWorker(witness, () => [globalThis['a.0'].drvdata, globalThis['a.1'].drvdata]);
  const answer = busy.call('once');
  await op.reached;
  await Promise.all([busy.remove({ surprise: true }), idle.remove()]);
  expect(await seen()).toEqual(['mine', undefined]);
  op.open();
  await answer;
  expect(await seen()).toEqual([undefined, undefined]);
});

test('an abort listener is called though the unplug overtook the probe that adds it', async () => {
  const probing = gate();
  const { core, load } = await createRig();
  await load('a', { probe: probing.wait });
  const device = await core.addDevice({ bus: 'platform', name: 'a.0' });
  const call = await probing.reached;
  const removal = device.remove({ surprise: true });
  const heard = await call.run(async ({ signal }) => {
    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve));
    const heard = [];
    const withdrawn = () => heard.push('withdrawn');
    signal.addEventListener('abort', withdrawn);
    signal.removeEventListener('abort', withdrawn);
    signal.addEventListener('abort', withdrawn, { signal: AbortSignal.abort() });
    await new Promise((resolve) =>
      signal.addEventListener('abort', (it) => resolve(heard.push(it.target.reason.code))),
    );
    const once = () => heard.push('once');
    signal.addEventListener('abort', once);
    if (signal.aborted) once();
    signal.addEventListener('abort', () => heard.push('though Node looked'));
    AbortSignal.any([signal]);
    const timers = process.getBuiltinModule('timers/promises');
    await timers.setTimeout(0, 0, { signal }).catch(() => {});
    await new Promise((resolve) => signal.addEventListener('abort', { handleEvent: resolve }));
    return heard;
  });
  expect(heard).toEqual(['ENODEV', 'once', 'though Node looked']);
  probing.open();
  await removal;
});
