/** Devices that are lost, and what is tried again. */
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { crash, createRig, errorOf, gate, inWorker } from '../support/rig.ts';

const QUICK = { minMs: 2, maxMs: 10 };
const DRIVER = '/bus/platform/drivers/a';

const uevent = (core, action, name) =>
  new Promise((resolve) => {
    core.on(
      'uevent',
      ({ ACTION, DEVPATH }) => ACTION === action && DEVPATH.endsWith(`/${name}`) && resolve(),
    );
  });

/** A probe that fails while the peer is away. `refused(n)` resolves after that many more failures. */
function peer(code = 'ECONNREFUSED') {
  const waiters = new Set<() => void>();
  const it = {
    away: false,
    probe: () => {
      if (!it.away) return 0;
      for (const waiter of waiters) waiter();
      throw errorOf(code, 'nobody is there');
    },
    refused: (count) => new Promise((resolve) => waiters.add(() => --count === 0 && resolve())),
  };
  return it;
}

const lose = (core, device, reason = 'cable pulled') =>
  Promise.all([
    uevent(core, 'unbind', device.name),
    inWorker(device, (dev, why) => dev.reprobe(why), reason),
  ]).then(() => core.settle());
const said = (logs) => logs.filter(({ level }) => level !== 'debug').map(({ message }) => message);

describe.for(['thread', 'process'])('in a %s', (isolation) => {
  test.for(['ECONNREFUSED', 'ENODEV'])(
    'a device whose probe gives %s after a crash comes back',
    async (code) => {
      const { core, load, add, logs } = await createRig({ isolation, retry: QUICK });
      const gateway = peer(code);
      await load('a', { probe: gateway.probe });
      const device = await add('a.0');
      gateway.away = true;
      await Promise.all([gateway.refused(4), crash(device)]);
      gateway.away = false;
      await uevent(core, 'bind', 'a.0');
      expect(await device.call('ping')).toBe('a.0');
      expect(said(logs)).toEqual([
        `offline: probe failed with ${code}: nobody is there`,
        expect.stringMatching(/^online after/),
      ]);
    },
  );

  test('reprobe is no fault, and keeps the handles, the checkpoint and the settings', async () => {
    const { core, load, add, faults, drain } = await createRig({ isolation, retry: QUICK });
    const gain = `{ deviceAttributes: { gain: { show: (dev) => dev.drvdata ?? 'unset', store: (dev, text) => void (dev.drvdata = text) } } }`;
    const addChild = (dev) => dev.addChild({ bus: 'platform', name: 'kid' }).then(() => {});
    await load('a', { probe: (call) => call.run(addChild) }, gain);
    const device = await add('a.0');
    const [kid] = device.children;
    const events = [];
    device.on('hello', (data) => events.push(data));
    await core.sysfs.write(`${DRIVER}/a.0/gain`, '3');
    await inWorker(device, (dev) => dev.checkpoint(7));
    drain();
    await Promise.all([uevent(core, 'bind', 'a.0'), lose(core, device)]);
    expect(drain().filter((line) => !line.includes('run'))).toEqual(['a remove a.0', 'a probe a.0']);
    await inWorker(device, (dev) => dev.emit('hello', dev.restored));
    expect(events).toEqual([7]);
    expect(await core.sysfs.read(`${DRIVER}/a.0/gain`)).toBe('3');
    expect(device.children).toEqual([kid]);
    expect(device.children[0]).toBe(kid);
    expect(faults).toEqual([]);
  });

  test.for([
    ['fails', () => Promise.reject(errorOf('EIO', 'no answer')), 'EIO: no answer'],
    ['never ends', () => new Promise(() => {}), 'ETIMEDOUT: check did not answer within 1000 ms'],
  ])('a check that %s is a reprobe', async ([, fail, reason]) => {
    const { core, load, add, faults } = await createRig({
      isolation,
      checkMs: 5,
      timeoutMs: 1000,
      retry: false,
    });
    const checks = [() => 0, () => 0, fail];
    await load('a', { check: () => checks.shift()() });
    const [device] = await Promise.all([add('a.0'), uevent(core, 'unbind', 'a.0')]);
    expect(device.whyUnbound).toEqual({
      reason: 'unbound',
      driver: 'a',
      message: `offline: check failed with ${String(reason)}`,
    });
    expect(faults).toEqual([]);
  });
});

describe('what is tried again', () => {
  const LATER = { minMs: 60_000, maxMs: 60_000 };

  test.for([
    { retry: undefined, code: 'ECONNREFUSED', due: false, advises: true },
    { retry: false, code: 'ECONNREFUSED', due: false, advises: false },
    { retry: true, code: 'ECONNREFUSED', due: true, advises: false },
    { retry: LATER, code: 'EIO', due: true, advises: false },
    { retry: LATER, code: 'ENODEV', due: false, advises: false },
    { retry: LATER, code: 'ENXIO', due: false, advises: false },
  ])('a first probe that gives $code under retry $retry: $due', async ({ retry, code, due, advises }) => {
    const { load, add } = await createRig({ retry });
    await load('a', { probe: () => Promise.reject(errorOf(code)) });
    const { whyUnbound } = await add('a.0');
    expect({ due: 'retryAt' in whyUnbound, advises: whyUnbound.message.includes("'retry'") }).toEqual({
      due,
      advises,
    });
  });

  test('by default a lost device, after about a second, and settle does not wait for that', async () => {
    const { core, load, add } = await createRig();
    await load('a');
    const device = await add('a.0');
    const before = Date.now();
    await lose(core, device);
    expect(device.whyUnbound.message).toBe('offline: cable pulled');
    expect(device.whyUnbound.retryAt).toBeGreaterThanOrEqual(before + 999);
    expect(device.whyUnbound.retryAt).toBeLessThanOrEqual(Date.now() + 1251);
  });

  test('settle does not wait for the probe of a retry', async () => {
    const { core, load, add } = await createRig({ retry: QUICK, timeoutMs: 50_000 });
    const second = gate();
    const probes = [() => Promise.reject(errorOf('EIO')), second.wait];
    await load('a', { probe: (call) => probes.shift()(call) });
    const device = await add('a.0');
    await second.reached;
    await core.settle();
    expect(device.whyUnbound.reason).toBe('probing');
    second.open();
  });

  test('a quarantined driver, with the option', async () => {
    const { core, load, add, faults } = await createRig({ retry: QUICK, restart: { max: 1 } });
    const driver = await load('a');
    const device = await add('a.0');
    await inWorker(device, (dev) => dev.checkpoint('kept'));
    await Promise.all([uevent(core, 'bind', 'a.0'), crash(device)]);
    expect(faults).toMatchObject([{ action: 'quarantine' }]);
    expect(driver.state).toBe('running');
    expect(await inWorker(device, (dev) => dev.restored)).toBe('kept');
  });

  test('the other drivers come first', async () => {
    const { core, load, add } = await createRig({ retry: QUICK });
    const table = { idTable: [{ compatible: 'acme,x' }] };
    await load('a', {}, table);
    await load('b', {}, table);
    const device = await add('x', { compatible: ['acme,x'] });
    await lose(core, device);
    expect(device.driver.name).toBe('b');
  });

  test('two drivers that both lose a device do not pass it to and fro', async () => {
    const { load, add, drain } = await createRig({ retry: LATER });
    const flaps = { probe: (call) => call.run((dev) => dev.reprobe()) };
    for (const name of ['a', 'b']) await load(name, flaps, { idTable: [{ compatible: 'acme,x' }] });
    await add('x', { compatible: ['acme,x'] });
    expect(drain().filter((line) => line.includes('probe'))).toEqual(['a probe x', 'b probe x']);
  });

  test('a child that went with its parent, by default', async () => {
    const { core, load, add } = await createRig();
    const addChild = (dev) => dev.addChild({ bus: 'platform', name: 'b.0' }).then(() => {});
    const gateway = peer();
    await load('a', { probe: (call) => call.run(addChild) }, {}, { retry: QUICK });
    await load('b', { probe: gateway.probe });
    const parent = await add('a.0');
    const [child] = parent.children;
    gateway.away = true;
    await Promise.all([gateway.refused(1), lose(core, parent)]);
    await core.settle();
    expect(child.whyUnbound.retryAt).toBeDefined();
  });

  test('a consumer follows its supplier, and is tried again too', async () => {
    const { core, load, add, drain } = await createRig();
    const gateway = peer('ENODEV');
    await load('a', {}, {}, { retry: QUICK });
    await load('b', { probe: gateway.probe }, {}, { retry: QUICK });
    const supplier = await add('a.0');
    await add('b.0', { suppliers: ['a.0'] });
    drain();
    gateway.away = true;
    await Promise.all([gateway.refused(2), lose(core, supplier)]);
    gateway.away = false;
    await uevent(core, 'bind', 'b.0');
    expect(drain().slice(0, 3)).toEqual(['b remove b.0', 'a remove a.0', 'a probe a.0']);
  });

  test('a link that is lost during the probe counts once that has succeeded', async () => {
    const { load, add, logs } = await createRig({ retry: LATER });
    await load('a', {
      probe: (call) => call.run((dev) => dev.reprobe(new Error('x', { cause: new Error('y') }))),
    });
    expect((await add('a.0')).whyUnbound).toMatchObject({
      message: 'offline: x: y',
      retryAt: expect.any(Number),
    });
    expect(said(logs)).toEqual(['offline: x: y']);
  });

  test('a link that remove closes is not lost', async () => {
    const { load, add, logs } = await createRig();
    const driver = await load('a', { remove: (call) => call.run((dev) => dev.reprobe()) });
    const device = await add('a.0');
    await driver.reload();
    expect(device.driver).toBe(driver);
    expect(said(logs)).toEqual([]);
  });
});

describe('nothing is tried', () => {
  const autoprobe = (core, text) => core.sysfs.write('/bus/platform/drivers_autoprobe', text);

  test.for([
    ['while the system sleeps', (core) => core.suspend(), (core) => core.resume()],
    ['with autoprobe off', (core) => autoprobe(core, '0'), (core) => autoprobe(core, '1')],
  ])('%s', async ([, hold, release]) => {
    const { core, load, add, drain } = await createRig({ retry: QUICK });
    await load('a');
    const device = await add('a.0');
    await hold(core);
    await lose(core, device);
    drain();
    await expect.poll(() => device.whyUnbound.retryAt).toBeUndefined();
    await core.settle();
    expect(device.whyUnbound.reason).toBe('unbound');
    expect(drain()).toEqual([]);
    await Promise.all([uevent(core, 'bind', 'a.0'), release(core)]);
  });

  test.for([
    ['a write to unbind', ({ core }) => core.sysfs.write(`${DRIVER}/unbind`, 'a.0')],
    ['removal', ({ device }) => device.remove()],
    ['an unload', ({ driver }) => driver.unload()],
  ])('after %s', async ([, end]) => {
    const { core, load, add } = await createRig({ retry: { minMs: 600_000 } });
    const driver = await load('a');
    const device = await add('a.0');
    const [set, clear] = [vi.spyOn(globalThis, 'setTimeout'), vi.spyOn(globalThis, 'clearTimeout')];
    onTestFinished(() => void vi.restoreAllMocks());
    await lose(core, device);
    const timer = set.mock.results[set.mock.calls.findIndex(([, ms]) => ms > 400_000)].value;
    await end({ core, device, driver });
    expect(device.whyUnbound.retryAt).toBeUndefined();
    expect(clear.mock.calls.some(([cleared]) => cleared === timer)).toBe(true);
  });
});

test('three timeouts in a row give one warning, and run the check at once', async () => {
  const { core, load, add, logs } = await createRig({ retry: false });
  const late = () => Promise.reject(errorOf('ETIMEDOUT'));
  await load('a', { once: late, check: late });
  const device = await add('a.0');
  const timeOut = () => expect(device.call('once')).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  for (const step of [timeOut, timeOut, () => device.call('ping'), timeOut, timeOut]) await step();
  expect(said(logs)).toEqual([]);
  await Promise.all([uevent(core, 'unbind', 'a.0'), timeOut()]);
  expect(said(logs)).toEqual(['3 calls in a row have timed out', 'offline: check failed with ETIMEDOUT']);
});

test('a device whose ops keep killing the driver is set aside and tried again, and the other serves on', async () => {
  const { core, load, add, faults } = await createRig({ restart: { max: 3 }, retry: QUICK });
  const driver = await load('a');
  const [good, bad] = [await add('a.0'), await add('a.1')];
  const back = uevent(core, 'bind', 'a.1');
  for (let i = 0; i < 3; i++) await crash(bad);
  expect(await good.call('ping')).toBe('a.0');
  await back;
  expect(faults.map(({ action }) => action)).toEqual(['restart', 'restart', 'restart']);
  expect(driver.devices).toEqual([good, bad]);
});

test("what a failed probe leaves running is still its device's fault", async () => {
  const { core, load, add, faults } = await createRig({ retry: QUICK, restart: { max: 2 } });
  const probe = "(dev) => { if (dev.name === 'a.1') return setImmediate(() => process.exit(1)), -5; }";
  const driver = await load('a', {}, `{ probe: ${probe} }`);
  const good = await add('a.0');
  const enough = new Promise((resolve) => core.on('fault', () => faults.length === 4 && resolve()));
  await core.addDevice({ bus: 'platform', name: 'a.1' });
  await enough;
  expect(faults).toMatchObject(Array(4).fill({ device: 'a.1', action: 'restart' }));
  expect(good.driver).toBe(driver);
});

test('the reason of a failure is found in its errors and its cause', async () => {
  const { load, add, faults } = await createRig();
  const refuse = (_, name) => {
    const errors = [new Error('refused by one'), new Error('refused by two')];
    throw name === 'a.0'
      ? new AggregateError(errors)
      : new Error('fetch failed', { cause: new AggregateError(errors) });
  };
  await load('a', {}, `{ probe: (dev) => dev.name === 'a.2' ? 0 : (${String(refuse)})(dev, dev.name) }`);
  expect((await add('a.0')).whyUnbound.message).toMatch(/EIO: refused by one; refused by two$/);
  expect((await add('a.1')).whyUnbound.message).toMatch(/EIO: fetch failed: refused by one; refused by two$/);
  const dieOfCause = () => new Promise(() => void Promise.reject(new Error('x', { cause: new Error('y') })));
  await inWorker(await add('a.2'), dieOfCause).catch(() => {});
  expect(faults).toMatchObject([{ message: 'x: y' }]);
});

test.for([{ minMs: 0 }, { minMs: 5, maxMs: 4 }, { max: 1 }, 'yes'])('retry %j is refused', async (retry) => {
  const { load } = await createRig();
  await expect(load('a', {}, {}, { retry })).rejects.toThrow(/options: .*(retry|minMs|maxMs)/);
});
