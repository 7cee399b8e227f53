import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect, onTestFinished, test } from 'vitest';
import { createRig, inWorker } from '../support/rig.ts';

const A = '/bus/platform/drivers/a';
const attributes = `{ attributes: {
  debug: { mode: 0o644, show: () => globalThis.debug ?? '0\\n', store: (text) => (globalThis.debug = text).length },
  version: { mode: 0o444, show: () => 'x'.repeat(5000), store() {} },
  reset: { mode: 0o200, show: () => '', store: () => -22 },
  hollow: { mode: 0o644 },
}, deviceAttributes: { label: { show: (dev) => dev.name } } }`;
const code = (promise) =>
  promise.then(
    () => 'ok',
    (error) => error.code,
  );

test("a driver's folder links to its devices, directly and under devices/", async () => {
  const {
    core: { sysfs },
    load,
    add,
  } = await createRig();
  await load('a', {}, attributes);
  await add('a.0');
  expect(await sysfs.list('/')).toEqual(['bus', 'class', 'devices']);
  expect(await sysfs.list(A)).toEqual('a.0 bind debug devices hollow reset uevent unbind version'.split(' '));
  expect(await sysfs.readlink(`${A}/a.0`)).toBe('../../../../devices/platform/a.0');
  expect(await sysfs.readlink(`${A}/devices/a.0`)).toBe('../../../../../devices/platform/a.0');
  expect(await sysfs.readlink('/bus/platform/devices/a.0')).toBe('../../../devices/platform/a.0');
  expect(await sysfs.read(`${A}/a.0/driver/a.0/label`)).toBe('a.0');
  await sysfs.write(`${A}/unbind`, 'a.0\n');
  expect(await sysfs.list('/devices/platform/a.0')).toEqual([
    'driver_override',
    'modalias',
    'subsystem',
    'uevent',
  ]);
});

test('show and store run in the worker, within modes and a page', async () => {
  const {
    core: { sysfs },
    load,
    add,
  } = await createRig();
  await load('a', {}, attributes);
  const device = await add('a.0');
  await sysfs.write(`${A}/debug`, '1\n');
  await sysfs.write(`${A}/debug`, '');
  expect([await sysfs.read(`${A}/debug`), await inWorker(device, () => globalThis.debug)]).toEqual([
    '1\n',
    '1\n',
  ]);
  expect(globalThis.debug).toBeUndefined();
  expect(await sysfs.read(`${A}/version`)).toHaveLength(4095);
  await sysfs.write(`${A}/debug`, 'y'.repeat(5000));
  expect(await inWorker(device, () => globalThis.debug.length)).toBe(4096);
  const refusals = [
    sysfs.write(`${A}/version`, '1'),
    sysfs.read(`${A}/reset`),
    sysfs.write(`${A}/reset`, '1'),
    sysfs.read(`${A}/hollow`),
    sysfs.read(`${A}/absent`),
    sysfs.read(A),
    sysfs.list(`${A}/debug`),
    sysfs.readlink(A),
  ];
  expect(await Promise.all(refusals.map(code))).toEqual(
    'EACCES EACCES EINVAL EIO ENOENT EISDIR ENOTDIR EINVAL'.split(' '),
  );
});

test('createFile and removeFile are visible when the call that made them resolves', async () => {
  const {
    core: { sysfs },
    load,
    add,
  } = await createRig();
  await load('a');
  const device = await add('a.0');
  const create = (dev, name, mode) => dev.driver.createFile(name, { mode, show: () => 'new' });
  await inWorker(device, (dev) => void dev.driver.createFile('extra', { show: () => 'new' }));
  expect(await sysfs.read(`${A}/extra`)).toBe('new');
  const tries = [
    ['extra', 0o444],
    ['bind', 0o444],
    ['../x', 0o444],
    ['open', 0o666],
    ['odd', 0o044],
  ];
  expect(await Promise.all(tries.map((args) => code(inWorker(device, create, ...args))))).toEqual(
    'EEXIST EEXIST EINVAL EINVAL EINVAL'.split(' '),
  );
  await inWorker(device, (dev) => void dev.driver.removeFile('extra'));
  expect(await code(sysfs.read(`${A}/extra`))).toBe('ENOENT');
});

test("a device's life gives Linux's uevents, also on the diagnostics channel", async () => {
  const { core, load, uevents } = await createRig();
  const published = [];
  const listener = (uevent) => published.push(uevent);
  subscribe('drivercore:uevent', listener);
  onTestFinished(() => unsubscribe('drivercore:uevent', listener));
  const driver = await load('e100', {}, { bus: 'pci', idTable: [{ vendor: 0x8086 }] });
  const device = await core.addDevice({
    bus: 'pci',
    name: '0000:00:03.0',
    vendor: 0x8086,
    device: 0x1229,
    class: 0x020000,
  });
  await core.settle();
  await device.remove();
  await driver.unload();

  const MODALIAS = 'pci:v00008086d00001229sv00000000sd00000000bc02sc00i00';
  const ofDriver = { DEVPATH: '/bus/pci/drivers/e100', SUBSYSTEM: 'drivers' };
  const ofDevice = {
    DEVPATH: '/devices/pci0000:00/0000:00:03.0',
    SUBSYSTEM: 'pci',
    PCI_CLASS: '20000',
    PCI_ID: '8086:1229',
    PCI_SUBSYS_ID: '0000:0000',
    PCI_SLOT_NAME: '0000:00:03.0',
  };
  const expected = [
    { ACTION: 'add', ...ofDriver },
    { ACTION: 'add', ...ofDevice, MODALIAS },
    { ACTION: 'bind', ...ofDevice, DRIVER: 'e100', MODALIAS },
    { ACTION: 'unbind', ...ofDevice },
    { ACTION: 'remove', ...ofDevice, MODALIAS },
    { ACTION: 'remove', ...ofDriver },
  ];
  const first = Number(uevents[0].SEQNUM);
  expect(uevents).toEqual(expected.map((keys, i) => ({ ...keys, SEQNUM: String(first + i) })));
  expect(published).toEqual(uevents);
});

test("a listener's error is a warning, and stops nothing", async () => {
  const { core, load, add } = await createRig();
  await load('a');
  const warned = new Promise((resolve) => process.once('warning', resolve));
  const stop = core.on('uevent', () => {
    stop();
    throw new Error('choked');
  });
  expect((await add('a.0')).driver).not.toBeNull();
  expect((await warned).detail).toContain('choked');
});
