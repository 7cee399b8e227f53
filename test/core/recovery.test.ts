import { describe, expect, test } from 'vitest';
import { crash, createRig, die, gate, inWorker } from '../support/rig.ts';

const A = '/bus/platform/drivers/a';
const settings = `{ attributes: {
  level: { show: () => globalThis.level ?? 'unset', store: (text) => void (globalThis.level = text) },
  kick: { store: () => void (globalThis.kicked = true) },
}, deviceAttributes: { gain: { show: (dev) => dev.drvdata ?? 'unset', store: (dev, text) => void (dev.drvdata = text) } } }`;

describe.for(['thread', 'process'])('in a %s', (isolation) => {
  test('a restart keeps handles, listeners, settings and the checkpoint, and sends no uevent', async () => {
    const { core, load, add, uevents, faults } = await createRig({ isolation });
    const driver = await load('a', {}, settings);
    const device = await add('a.0');
    const events = [];
    device.on('hello', (data) => events.push(data));
    await core.sysfs.write(`${A}/level`, '1');
    await core.sysfs.write(`${A}/level`, '2');
    await core.sysfs.write(`${A}/kick`, '1');
    await core.sysfs.write(`${A}/a.0/gain`, '3');
    await inWorker(device, (dev) => void dev.checkpoint({ count: 5n }));
    uevents.length = 0;

    await crash(device);
    expect([driver.state, device.driver]).toEqual(['restarting', driver]);
    const answers = await Promise.all([
      inWorker(device, (dev) => (dev.emit('hello', 1), [typeof dev.restored.count, globalThis.kicked])),
      core.sysfs.read(`${A}/level`),
      core.sysfs.read(`${A}/a.0/gain`),
    ]);
    expect(answers).toEqual([['bigint', undefined], '2', '3']);
    expect([events, uevents, driver.state]).toEqual([[1], [], 'running']);
    expect(faults).toMatchObject([
      { driver: 'a', kind: 'exit', device: 'a.0', action: 'restart', isolation },
    ]);
    expect(driver.stats).toMatchObject({ faults: 1, restarts: 1 });
  });

  test('an idempotent op is retried once, and any other never', async () => {
    const { load, add, drain } = await createRig({ isolation });
    const answers = [die, () => 'second try', die, die];
    await load('a', { once: die, again: (call) => answers.shift()(call) });
    const device = await add('a.0');
    await expect(device.call('once')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    expect(await device.call('again')).toBe('second try');
    await expect(device.call('again')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    expect(await device.call('ping')).toBe('a.0');
    expect(drain().filter((line) => !line.includes('probe'))).toEqual([
      'a once a.0',
      ...Array(4).fill('a again a.0'),
    ]);
  });

  test("the dead generation's locks and walks are reclaimed", async () => {
    const { core, load, add } = await createRig({ isolation });
    const driver = await load('a');
    const device = await add('a.0');
    const dieHolding = ({ driver }) => driver.lock.write(() => driver.forEachDevice(() => process.exit(1)));
    await expect(inWorker(device, dieHolding)).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    await core.settle();
    expect([driver.lock.isLocked, driver.refCount, device.refCount]).toEqual([false, 2, 1]);
  });

  test('a device whose probe keeps killing the driver is set aside alone', async () => {
    const { core, load, add, faults } = await createRig({ isolation });
    const driver = await load('a', { probe: (call) => (call.device === 'a.2' ? die(call) : 0) });
    const good = await add('a.0');
    const [, bad] = await Promise.all([add('a.1'), add('a.2'), add('a.3')]);
    expect(driver.devices.map(({ name }) => name).sort()).toEqual(['a.0', 'a.1', 'a.3']);
    expect([driver.state, bad.whyUnbound.reason, await good.call('ping')]).toEqual([
      'running',
      'set-aside',
      'a.0',
    ]);
    expect(faults.every(({ action }) => action === 'restart')).toBe(true);
    expect(core.bus('platform').lock.isLocked).toBe(false);
  });
});

test('calls wait for a restart in order, with the arguments that they had, in a bounded queue', async () => {
  const { load, add } = await createRig({ timeoutMs: 30_000 });
  const reprobe = gate();
  const probes = [() => 0, reprobe.wait];
  await load(
    'a',
    { probe: (call) => probes.shift()(call) },
    '{ ops: { exit: () => process.exit(1), note: (dev, it) => (dev.drvdata ??= []).push(it.n) - it.n }, idempotent: [] }',
  );
  const device = await add('a.0');
  await device.call('exit').catch(() => {});
  const argument = { n: 0 };
  const calls = Array.from({ length: 10_000 }, () => (argument.n++, device.call('note', argument)));
  await expect(device.call('note', argument)).rejects.toMatchObject({ code: 'EAGAIN' });
  reprobe.open();
  expect(new Set(await Promise.all(calls))).toEqual(new Set([0]));
});

test('a waiting call keeps its deadline', async () => {
  const { core, load, add } = await createRig({ timeoutMs: 2000 });
  await load('a');
  const device = await add('a.0');
  await core.bus('platform').lock.write(async () => {
    await crash(device);
    await expect(device.call('once')).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  });
  await core.settle();
  expect(await device.call('ping')).toBe('a.0');
});

test('the fifth fault quarantines the driver, and reload lifts that', async () => {
  const { core, load, add, faults, uevents } = await createRig();
  const driver = await load('a');
  const device = await add('a.0');
  for (let i = 0; i < 5; i++) await crash(device);
  await core.settle();
  expect(faults.map(({ action }) => action)).toEqual([...Array(4).fill('restart'), 'quarantine']);
  expect([driver.state, device.driver, device.whyUnbound.reason]).toEqual([
    'quarantined',
    null,
    'quarantined',
  ]);
  expect(uevents.at(-1).ACTION).toBe('unbind');
  await expect(device.call('ping')).rejects.toMatchObject({ code: 'ENODEV' });
  await driver.reload();
  await core.settle();
  expect([driver.state, await device.call('ping')]).toEqual(['running', 'a.0']);
});

test('without restarts a fault unbinds the driver, and the others go on', async () => {
  const { core, load, add } = await createRig();
  const driver = await load('a', {}, {}, { restart: false });
  await load('b');
  const [victim, bystander] = [await add('a.0'), await add('b.0')];
  await crash(victim);
  await core.settle();
  expect([driver.state, driver.devices, victim.whyUnbound.reason]).toEqual(['failed', [], 'driver-failed']);
  expect(await bystander.call('ping')).toBe('b.0');
  await driver.unload();
  expect(driver.refCount).toBe(0);
});

test('a restart whose init keeps failing ends in quarantine, and waiting calls are refused', async () => {
  const { load, add, faults } = await createRig({ restart: { max: 3 } });
  let started = 0;
  const driver = await load('a', { init: () => (started++ ? -12 : 0) });
  const device = await add('a.0');
  await crash(device);
  await expect(device.call('ping')).rejects.toMatchObject({ code: 'ENODEV' });
  expect([driver.state, faults.map(({ callback }) => callback)]).toEqual([
    'quarantined',
    ['op:run', 'init', 'init'],
  ]);
});

test('a device that the new generation refuses goes to the next driver', async () => {
  const { core, load, add } = await createRig();
  const any = { idTable: [{ compatible: 'acme,any' }] };
  const answers = [0, -5];
  await load('first', { probe: () => answers.shift() }, any);
  await load('second', {}, any);
  const device = await add('x', { compatible: 'acme,any' });
  await crash(device);
  await core.settle();
  expect(device.driver.name).toBe('second');
});

test('a stored value that kills the new generation is dropped', async () => {
  const { core, load, add, logs } = await createRig();
  const store = '(dev) => void (dev.restored && process.exit(1))';
  const driver = await load('a', {}, `{ deviceAttributes: { trap: { show: () => '', store: ${store} } } }`);
  const device = await add('a.0');
  await core.sysfs.write(`${A}/a.0/trap`, '1');
  await inWorker(device, (dev) => dev.checkpoint(true));
  await crash(device);
  await core.settle();
  expect([driver.state, driver.stats.faults]).toEqual(['running', 2]);
  expect(logs).toMatchObject([{ message: expect.stringMatching(/'trap' was not restored/) }]);
});
