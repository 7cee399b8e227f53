import { createCore, DriverError } from 'drivercore';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/files.ts';
import { createRig, errorOf, gate, inWorker } from '../support/rig.ts';

const nic = { bus: 'pci', name: '0000:00:03.0', vendor: 0x8086, device: 0x1229, class: 0x020000 };

test('a driver needs only a name and a bus', async () => {
  const { core, add } = await createRig();
  const from = tempFolder({ 'bare.mjs': "export default { name: 'bare', bus: 'platform' }" });
  const driver = await core.loadDriver('./bare.mjs', { from });
  const devices = [await add('bare'), await add('bare.1'), await add('barely')];
  expect(devices.map((device) => device.driver)).toEqual([driver, driver, null]);
  await core.suspend();
  await core.resume();
  await driver.unload();
  expect(devices[0].driver).toBeNull();
});

test('one static object serves all devices, each with its own drvdata', async () => {
  const { load, add } = await createRig();
  const count = (dev) => void (dev.drvdata = globalThis.probes = (globalThis.probes ?? 0) + 1);
  await load('a', { probe: (call) => call.run(count) });
  const devices = [await add('a.0'), await add('a.1')];
  expect(await Promise.all(devices.map((device) => inWorker(device, (dev) => dev.drvdata)))).toEqual([1, 2]);
});

test("probe is given its bus's fields, resources, platform data and the entry that matched", async () => {
  const { core, load } = await createRig();
  let seen;
  const idTable = [{ vendor: 1 }, { class: 0x020000, driverData: 7 }];
  const probe = async (call) => {
    const dev = await call.run(({ vendor, resources, platformData }) => ({
      vendor,
      resources,
      platformData,
    }));
    seen = { ...dev, id: call.args[0] };
  };
  await load('net', { probe }, { bus: 'pci', idTable });
  const resources = [{ type: 'mem', start: 0x1000, end: 0x1fff }];
  await core.addDevice({ ...nic, resources, platformData: { revision: 2 } });
  await core.settle();
  expect(seen).toMatchObject({ vendor: 0x8086, resources, platformData: { revision: 2 }, id: idTable[1] });
});

test('a devclass lists the bound devices', async () => {
  const { core, load, add } = await createRig();
  await load('a', {}, { devclass: 'net' });
  const device = await add('a.0');
  expect(await core.sysfs.list('/class/net')).toEqual(['a.0']);
  expect(await core.sysfs.readlink('/class/net/a.0')).toBe('../../devices/platform/a.0');
  await device.remove();
  expect(await core.sysfs.list('/class/net')).toEqual([]);
});

test("a host's own bus decides what matches", async () => {
  const { core, load } = await createRig();
  const bus = core.registerBus({
    name: 'i2c',
    match: (device, driver) => driver.idTable?.find((id) => id.address === device.address),
  });
  const driver = await load('eeprom', {}, { bus: 'i2c', idTable: [{ address: 0x50 }] });
  const [hit, miss] = await core.addDevices([
    { bus: 'i2c', name: '0-0050', address: 0x50 },
    { bus: 'i2c', name: '0-0051', address: 0x51 },
  ]);
  await core.settle();
  expect([hit.driver, miss.driver]).toEqual([driver, null]);
  expect(await inWorker(hit, (dev) => dev.address)).toBe(0x50);
  expect(bus.drivers).toEqual([driver]);
  expect(() => core.registerBus({ name: 'i2c' })).toThrow(expect.objectContaining({ code: 'EEXIST' }));
  expect(() => core.registerBus({ name: 'spi', match: 1 })).toThrow("'match' must be a function");
});

test('a name in use is refused, also while the first driver is still in init', async () => {
  const { core, write, add } = await createRig();
  const init = gate();
  const file = await write('a', { init: init.wait });
  const first = core.loadDriver(file);
  await init.reached;
  await expect(core.loadDriver(file)).rejects.toMatchObject({ code: 'EBUSY' });
  init.open();
  await first;
  await expect(core.loadDriver(file)).rejects.toMatchObject({ code: 'EBUSY' });
  await add('a.0');
  await expect(add('a.0')).rejects.toMatchObject({ code: 'EEXIST' });
  expect([core.drivers.length, core.devices.length]).toEqual([1, 1]);
});

test('a refused driver leaves nothing registered', async () => {
  const { core, load } = await createRig();
  await expect(load('a', {}, { bus: 'pcl' })).rejects.toThrow(
    /a\.mjs: unknown bus 'pcl'; did you mean 'pci'/,
  );
  await expect(load('a', {}, { bus: 'pci', idTable: [{ vendr: 1 }] })).rejects.toThrow(
    /idTable\[0\].*'vendor'/,
  );
  const init = () => Promise.reject(errorOf('ENOMEM', 'no room'));
  await expect(load('a', { init })).rejects.toMatchObject({
    code: 'ENOMEM',
    message: expect.stringMatching(/no room/),
  });
  await expect(load('a', {}, {}, { timeoutMS: 1 })).rejects.toThrow("did you mean 'timeoutMs'");
  await expect(load('a', {}, {}, { restart: { max: 0 } })).rejects.toThrow("'max'");
  await expect(core.loadDriver({ name: 'a', bus: 'platform' })).rejects.toThrow('path, URL or package');
  expect(core.drivers).toEqual([]);
  expect(await core.sysfs.list('/bus/platform/drivers')).toEqual([]);
  expect((await load('a')).state).toBe('running');
});

test.for([
  [{ bus: 'platfrom', name: 'x' }, "did you mean 'platform'"],
  [{ bus: 'platform' }, "'name' is missing"],
  [{ bus: 'platform', name: '..' }, 'not a valid file name'],
  [{ bus: 'platform', name: 'x', platfromData: {} }, "did you mean 'platformData'"],
  [{ bus: 'platform', name: 'x', platformData: { f() {} } }, 'could not be cloned'],
  [{ bus: 'platform', name: 'x', parent: 'nobody' }, "its parent 'nobody' is not registered"],
  [{ bus: 'platform', name: 'x', resources: [{ type: 'mem', start: 2, end: 1 }] }, 'ends before it starts'],
  [{ ...nic, vendor: 0x10000 }, "'vendor'"],
  [null, 'must be a mapping'],
])('a batch with the device %j is refused whole', async ([spec, cause]) => {
  const { core, uevents } = await createRig();
  const refusal = await core.addDevices([{ bus: 'platform', name: 'good' }, spec]).catch((error) => error);
  expect(refusal).toBeInstanceOf(DriverError);
  expect(refusal.message).toContain(cause);
  expect([core.devices, uevents]).toEqual([[], []]);
});

test('a batch of modaliases is matched in the pool against the loaded drivers', async () => {
  const { core, load } = await createRig();
  const byId = await load('id', {}, { bus: 'pci', idTable: [{ vendor: 0x8086, device: 0x1229 }] });
  const byClass = await load('class', {}, { bus: 'pci', idTable: [{ class: 0x020000 }] });
  const { modalias } = await core.addDevice(nic);
  expect(await core.matchDrivers([modalias, 'pci:v0'])).toEqual([[byId, byClass], []]);
  await byId.unload();
  expect(await core.matchDrivers([modalias])).toEqual([[byClass]]);
});

test('close ends a load that is under way, and refuses more', async () => {
  const { core, load, journal } = await createRig();
  const init = gate();
  const loading = expect(load('a', { init: init.wait, exit() {} })).rejects.toMatchObject({
    code: 'ESHUTDOWN',
  });
  await init.reached;
  const closing = core.close();
  init.open();
  await Promise.all([closing, loading]);
  expect([journal, core.drivers]).toEqual([['a init', 'a exit'], []]);
  await expect(core.addDevice({ bus: 'platform', name: 'a' })).rejects.toMatchObject({ code: 'ESHUTDOWN' });
});

test('unknown options and events are refused', async () => {
  await expect(createCore({ tracer() {} })).rejects.toThrow("did you mean 'trace'");
  const { core } = await createRig();
  expect(() => core.on('faults', () => {})).toThrow("did you mean 'fault'");
});
