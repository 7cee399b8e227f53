import { describe, expect, test } from 'vitest';
import { createRig, errorOf, gate, inWorker } from '../support/rig.ts';

const any = { idTable: [{ compatible: 'acme,any' }] };
const anyDevice = { compatible: ['acme,any'] };

describe.for(['thread', 'process'])('in a %s', (isolation) => {
  test("probe runs with the bus's rwsem held and the device partly bound", async () => {
    const { core, load } = await createRig({ isolation });
    const probe = gate();
    const driver = await load('a', { probe: probe.wait });
    const device = await core.addDevice({ bus: 'platform', name: 'a.0' });
    await probe.reached;
    const { lock } = core.bus('platform');
    expect(lock.tryDownWrite()).toBe(false);
    expect(await core.sysfs.readlink('/devices/platform/a.0/driver')).toBe('../../../bus/platform/drivers/a');
    expect([device.driver, driver.devices, device.whyUnbound.reason]).toEqual([null, [], 'probing']);
    await expect(device.call('ping')).rejects.toMatchObject({ code: 'ENODEV' });
    probe.open();
    await core.settle();
    expect([device.driver, driver.devices, lock.isLocked]).toEqual([driver, [device], false]);
  });

  test('a failed probe releases newest first, gets no remove, and the next driver is tried', async () => {
    const { core, load, add, journal, logs } = await createRig({ isolation });
    const acquire = (dev) => ['one', 'two'].forEach((name) => dev.onRelease(() => dev.log(name)));
    await load('first', { probe: (call) => call.run(acquire).then(() => -19) }, any);
    const second = await load('second', {}, any);
    await load('third', {}, any);
    const device = await add('x', anyDevice);
    expect(device.driver).toBe(second);
    expect(journal).toEqual(['first probe x', 'second probe x']);
    expect(logs.filter(({ level }) => level === 'info').map(({ message }) => message)).toEqual([
      'two',
      'one',
    ]);
    expect(await core.sysfs.list('/bus/platform/drivers/first/devices')).toEqual([]);
  });

  test('remove is told whether the hardware is still there', async () => {
    const { core, load, add } = await createRig({ isolation });
    const seen = {};
    const remove = ({ device, present }) => void (seen[device] = present);
    const driver = await load('a', { remove });
    await load('b', { remove });
    await (await add('a.0')).remove();
    const hub = await add('hub');
    await add('a.1', { parent: hub });
    await hub.remove({ surprise: true });
    await add('a.2');
    await driver.unload();
    await add('b.0');
    await core.close();
    expect(seen).toEqual({ 'a.0': true, 'a.1': false, 'a.2': true, 'b.0': true });
  });

  test('ops answer, fail with their own error, and what came before the answer is visible', async () => {
    const { load, add } = await createRig({ isolation });
    await load('a', { once: () => Promise.reject(errorOf('ERANGE', 'too hot')) });
    const device = await add('a.0');
    const events = [];
    const stop = device.on('tick', (data) => events.push(data));
    expect(await inWorker(device, (dev) => (dev.emit('tick', new Map([[1, 2]])), -5))).toBe(-5);
    expect(events).toEqual([new Map([[1, 2]])]);
    stop();
    await inWorker(device, (dev) => dev.emit('tick'));
    expect(events).toHaveLength(1);
    await expect(device.open().once()).rejects.toMatchObject({ code: 'ERANGE', message: 'too hot' });
    expect(device.driver.stats).toMatchObject({ calls: 3, errors: 1, faults: 0 });
  });
});

test('while one probe hangs, other devices of the bus are added, bound and removed', async () => {
  const { core, load } = await createRig({ timeoutMs: 60_000 });
  const stuck = gate();
  await load('slow', { probe: (call) => (call.device === 'slow.0' && stuck.wait(call)) || undefined });
  await core.addDevice({ bus: 'platform', name: 'slow.0' });
  await stuck.reached;
  await load('quick');
  for (const name of ['quick.0', 'slow.1']) {
    const bound = new Promise((resolve) => core.on('uevent', ({ ACTION }) => ACTION === 'bind' && resolve()));
    const device = await core.addDevice({ bus: 'platform', name });
    await bound;
    expect(await device.call('ping')).toBe(name);
    await device.remove();
  }
  expect(core.device('slow.0').whyUnbound.reason).toBe('probing');
  stuck.open();
});

test('a serial bus runs one callback at a time, and a writer has a quiet bus', async () => {
  const { core, load, journal } = await createRig();
  const { lock } = core.registerBus({ name: 'spi', serial: true });
  let inside = 0;
  let most = 0;
  const probe = async (call) => {
    most = Math.max(most, ++inside);
    await call.run(() => {});
    inside--;
  };
  await load('a', { probe }, { bus: 'spi' });
  await load('b');
  await lock.write(async () => {
    await core.addDevices(['0', '1', '2'].map((name) => ({ bus: 'spi', name })));
    const bound = new Promise((resolve) => core.on('uevent', ({ ACTION }) => ACTION === 'bind' && resolve()));
    await core.addDevice({ bus: 'platform', name: 'b' });
    await bound;
    expect(journal).toEqual(['b probe b']);
  });
  await core.settle();
  expect([most, journal.length]).toEqual([1, 4]);
});

test('a device removed during its probe aborts the signal, and a successful probe still gets its remove', async () => {
  const { core, load, journal, uevents } = await createRig();
  const probe = gate();
  await load('a', { probe: probe.wait });
  const device = await core.addDevice({ bus: 'platform', name: 'a.0' });
  const call = await probe.reached;
  const removal = device.remove({ surprise: true });
  const aborted = (dev) =>
    new Promise((go) => (dev.signal.aborted ? go() : (dev.signal.onabort = () => go())));
  await call.run(aborted);
  expect(await call.run((dev) => dev.present)).toBe(false);
  probe.open();
  await removal;
  expect(journal).toEqual(['a probe a.0', 'a remove a.0']);
  expect(uevents.filter(({ SUBSYSTEM }) => SUBSYSTEM === 'platform').map(({ ACTION }) => ACTION)).toEqual([
    'add',
    'remove',
  ]);
});

test('a driver that comes later takes unbound devices, and displaces nobody', async () => {
  const { core, load, add } = await createRig();
  const first = await load('first', { probe: ({ device }) => (device === 'y' ? -5 : 0) }, any);
  const [x, y] = [await add('x', anyDevice), await add('y', anyDevice)];
  expect(y.whyUnbound).toMatchObject({ reason: 'probe-failed', driver: 'first', code: 'EIO' });
  const second = await load('second', {}, any);
  await core.settle();
  expect([x.driver, y.driver, y.whyUnbound]).toEqual([first, second, null]);
});

test('an op past its deadline is an error, and the driver lives on', async () => {
  const { load, add, faults } = await createRig({ timeoutMs: 2000 });
  await load('a', { once: gate().wait });
  const device = await add('a.0');
  await expect(device.call('once')).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  expect([await device.call('ping'), faults]).toEqual(['a.0', []]);
});
