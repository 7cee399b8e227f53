import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { Reading } from '../../drivers/modbus-rtu/index.ts';
import { Line } from '../../drivers/modbus-rtu/line.ts';
import { openPort } from '../../drivers/modbus-rtu/port.ts';
import { checkSettings } from '../../drivers/modbus-rtu/settings.ts';
import { newCore } from '../sources/samples.ts';
import { SysfsTree } from '../sources/sysfs-tree.ts';
import { projectPath, tempFolder } from '../support/files.ts';
import { addPort, DRIVER, instrument, next, start } from './support.ts';

test('polls every kind of register from a process, and emits readings', async (context) => {
  const meter = instrument(context);
  await meter.plug();
  const many = Array.from({ length: 200 }, (_, address) => ({ name: `r${address}`, address }));
  const { core, driver } = await start({
    registers: [
      { name: 'celsius', table: 'input', address: 0, scale: 0.1 },
      { name: 'lowest', table: 'input', address: 1, type: 'int16', offset: 0.5 },
      { name: 'flow', table: 'input', address: 2, type: 'float32' },
      { name: 'total', table: 'input', address: 4, type: 'uint32', wordOrder: 'little' },
      ...[0, 1, 2, 3, 4, 5, 6, 7, 8, 9].map((address) => ({
        name: `coil${address}`,
        table: 'coil',
        address,
      })),
      { name: 'door', table: 'discrete', address: 2 },
      { name: 'absent', address: 40_001 },
      ...many,
    ],
  });
  const { values, errors } = await next<Reading>(await addPort(core, meter.path), 'reading');
  expect(driver.isolation).toBe('process');
  expect(values).toMatchObject({ celsius: 21.7, lowest: -39.5, flow: 12.5, total: 0x12345678 });
  expect(values).toMatchObject({ coil8: false, coil9: true, door: true });
  expect(many.map(({ name }) => values[name])).toEqual(many.map(({ address }) => 1000 + address));
  expect(errors).toEqual({ absent: expect.stringContaining('exception 2: illegal data address') });
});

test('reads and writes between polls, and through a sleep', async (context) => {
  const meter = instrument(context);
  await meter.plug();
  const { core } = await start({});
  const device = await addPort(core, meter.path);
  await Promise.all([
    device.call('writeRegisters', { address: 0, values: [5] }),
    device.call('writeRegisters', { address: 1, values: [0xffff, 7] }),
  ]);
  await core.suspend();
  await core.resume();
  expect(await device.call('readRegisters', { address: 0, count: 4 })).toEqual([5, 0xffff, 7, 1003]);
  expect((await next<Reading>(device, 'reading')).values).toEqual({ first: 5 });
  await expect(device.call('readRegisters', { address: 300 })).rejects.toMatchObject({ code: 'ENXIO' });
  await expect(device.call('writeRegisters', { address: 0, values: [-1] })).rejects.toThrow(
    'writeRegisters.values.0 must be a whole number from 0 to 65535, not -1',
  );
});

test.for([20, 3_600_000])(
  'follows a declared port that goes and comes back (polls %i ms apart)',
  async (intervalMs, context) => {
    const meter = instrument(context);
    await meter.plug();
    const { core, driver } = await start({ intervalMs });
    const device = await addPort(core, meter.path);
    for (let round = 0; round < 2; round++) {
      await device.call('read');
      const [offline] = await Promise.all([next(device, 'offline'), meter.unplug()]);
      expect(offline).toMatchObject({ code: 'ENODEV', message: expect.stringContaining('has gone') });
      await expect(device.call('read')).rejects.toMatchObject({ code: 'ENODEV' });
      const [reading] = await Promise.all([
        next<Reading>(device, 'reading'),
        next(device, 'online'),
        meter.plug(),
      ]);
      expect(reading.values).toEqual({ first: 1000 });
    }
    expect(driver.stats.faults).toBe(0);
  },
);

test('a reload while the port is unplugged keeps the device bound', async (context) => {
  const meter = instrument(context);
  await meter.plug();
  const { core, driver } = await start({});
  const device = await addPort(core, meter.path);
  await Promise.all([next(device, 'offline'), meter.unplug()]);
  await driver.reload();
  const [reading] = await Promise.all([next<Reading>(device, 'reading'), meter.plug()]);
  expect(reading.values).toEqual({ first: 1000 });
});

test('notices a port that hung up while no read was waiting', async (context) => {
  const meter = instrument(context);
  await meter.plug({ powered: false });
  const settings = checkSettings({}, 'params');
  const port = await openPort(meter.path, settings);
  await meter.unplug();
  expect((await new Line(port, meter.path, settings).ended).message).toContain('has gone');
});

test('takes a discovered port only when told to, and follows its hot-plug', async (context) => {
  const meter = instrument(context);
  const tree = new SysfsTree();
  tree.add('tty', '/devices/pnp0/tty/ttyS0', { uevent: `DEVNAME=${tree.root}/console\n` });
  const { core, driver } = await start({ ports: [{ idVendor: '0403', idProduct: 0x6001 }] });
  const source = await core.addSource({ type: 'linux', root: tree.root });
  for (const devnum of [2, 3]) {
    await meter.plug();
    tree.plug(devnum, meter.path);
    await source.rescan();
    expect((await next<Reading>(core.device('ttyUSB0'), 'reading')).values).toEqual({ first: 1000 });
    await core.settle();
    expect(driver.devices.map(({ name }) => name)).toEqual(['ttyUSB0']);
    await meter.unplug();
    tree.unplug();
    await source.rescan();
    expect(driver.devices).toEqual([]);
  }
  await driver.unload();
  const untold = await core.loadDriver(DRIVER);
  await core.settle();
  expect(untold.devices).toEqual([]);
});

test('says what to do about a port that is absent, busy or silent', async (context) => {
  const meter = instrument(context);
  const { core } = await start({ replyMs: 20 });
  expect((await addPort(core, meter.path, 'early')).whyUnbound).toMatchObject({
    code: 'ENOENT',
    message: expect.stringContaining(`the port ${meter.path} is absent; plug it in`),
  });
  await meter.plug({ powered: false });
  const first = await addPort(core, meter.path, 'first');
  expect((await addPort(core, meter.path, 'second')).whyUnbound).toMatchObject({
    code: 'EBUSY',
    message: expect.stringContaining('is busy; stop the program that has it open'),
  });
  await expect(first.call('read')).rejects.toThrow(
    `unit 7 on ${meter.path} does not answer; check its wiring`,
  );
  await first.remove();
  expect((await addPort(core, meter.path, 'third')).driver?.name).toBe('modbus-rtu');
});

test('with waitForPort it binds first and reads once the port is there', async (context) => {
  const meter = instrument(context);
  const { core } = await start({ waitForPort: true, ports: [meter.path] });
  expect((await addPort(core, `${meter.path}2`, 'other')).driver).toBeNull();
  const device = await addPort(core, meter.path);
  const [reading] = await Promise.all([next<Reading>(device, 'reading'), meter.plug()]);
  expect(reading.values).toEqual({ first: 1000 });
});

test('refuses bad params as it loads', async () => {
  await expect(start({ registers: [{ name: 'a', adress: 1, address: 1 }] })).rejects.toThrow(
    'params.registers.0.adress is an unknown key; known: name, address',
  );
});

test('says how to install serialport where it is missing', async () => {
  const from = tempFolder({ 'package.json': '{ "type": "module" }' });
  cpSync(projectPath('dist/drivers/modbus-rtu'), join(from, 'modbus'), { recursive: true });
  mkdirSync(join(from, 'node_modules'));
  symlinkSync(projectPath(''), join(from, 'node_modules/drivercore'));
  for (const name of ['async-mutex', 'valibot'])
    symlinkSync(projectPath(`node_modules/${name}`), join(from, 'node_modules', name));
  const core = await newCore();
  await expect(core.loadDriver('./modbus/index.js', { from })).rejects.toThrow(
    "run 'npm install serialport'",
  );
});
