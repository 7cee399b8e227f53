import { chmodSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { listDevices } from '../../src/sources/linux/scan.ts';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { newCore } from './samples.ts';
import { HOST, SysfsTree } from './sysfs-tree.ts';

vi.mock('../../src/sources/linux/scan.ts', { spy: true });

const ONLY_ON_RESCAN = 3_600_000;

test('mirrors the hierarchy, IDs, attributes and device nodes', async () => {
  const tree = new SysfsTree();
  tree.plug(2);
  tree.add('platform', '/devices/platform/1000.uart', { uevent: 'OF_COMPATIBLE_0=acme,uart\n' });
  tree.add('tty', '/devices/virtual/tty/console', {});
  const core = await newCore();
  await core.addSource({ type: 'linux', root: tree.root });
  expect(core.devices.map((it) => [it.name, it.parent?.name, it.modalias, it.devnode])).toEqual([
    ['0000:00:14.0', undefined, 'pci:v00008086d00009DEDsv00000000sd00000000bc0Csc03i30', null],
    ['1-2', '0000:00:14.0', null, '/dev/bus/usb/001/002'],
    ['1-2:1.0', '1-2', 'usb:v0403p6001d0000dc00dsc00dp00icFFisc00ip00in00', null],
    ['ttyUSB0', '1-2:1.0', 'tty:v0403p6001:/dev/ttyUSB0', '/dev/ttyUSB0'],
    ['1000.uart', undefined, 'of:NuartT(null)Cacme,uart', null],
  ]);
  expect(await core.sysfs.read(`${HOST}/1-2/product`)).toBe('Acme UART\n');
  await expect(core.sysfs.write(`${HOST}/1-2/product`, 'x')).rejects.toMatchObject({ code: 'EACCES' });
});

test('follows hot-plug by itself, and an unplug is a surprise to the driver', async () => {
  const tree = new SysfsTree();
  const from = tempFolder({
    'uart.js': `export default { name: 'uart', bus: 'tty', idTable: [{ idVendor: 0x0403, idProduct: 0x6001 }],
      probe: (dev) => dev.log('probe', dev.devnode), remove: (dev) => dev.log('remove', dev.present) };`,
  });
  const core = await newCore();
  await core.loadDriver('./uart.js', { from });
  await core.addSource({ type: 'linux', root: tree.root, pollMs: 10 });
  const nextLog = () =>
    new Promise((resolve) => core.on('log', ({ driver, message }) => driver === 'uart' && resolve(message)));
  for (const devnum of [2, 3]) {
    tree.plug(devnum);
    expect(await nextLog()).toBe('probe /dev/ttyUSB0');
    await core.settle();
    tree.unplug();
    expect(await nextLog()).toBe('remove false');
  }
});

test('a replug between two scans replaces that device and those below it, and no other', async () => {
  const tree = new SysfsTree();
  tree.plug(2);
  const core = await newCore();
  const source = await core.addSource({ type: 'linux', root: tree.root, pollMs: ONLY_ON_RESCAN });
  const events: string[] = [];
  core.on('uevent', ({ ACTION, DEVPATH }) => events.push(`${ACTION} ${DEVPATH.split('/').at(-1)}`));
  await source.rescan();
  expect(events).toEqual([]);
  tree.unplug();
  tree.plug(3);
  await source.rescan();
  expect(events.join()).toBe('remove ttyUSB0,remove 1-2:1.0,remove 1-2,add 1-2,add 1-2:1.0,add ttyUSB0');
  await source.close();
  expect(core.devices).toEqual([]);
});

test('a scan that overlaps an unplug does not bring the port back without its adapter', async () => {
  const tree = new SysfsTree();
  tree.plug(2);
  const core = await newCore();
  const source = await core.addSource({ type: 'linux', root: tree.root, pollMs: ONLY_ON_RESCAN });
  const torn = (await listDevices(tree.root)).filter(({ subsystem }) => subsystem.name !== 'usb');
  tree.unplug();
  vi.mocked(listDevices).mockResolvedValueOnce(torn);
  const actions: string[] = [];
  core.on('uevent', ({ ACTION }) => actions.push(ACTION));
  await source.rescan();
  expect(actions).toEqual(['remove', 'remove', 'remove']);
});

test('a folder that makes no sense is left out with one warning, until it does', async () => {
  const tree = new SysfsTree();
  tree.add('usb', `${HOST}/1-3`, { idVendor: '0403\n' });
  const core = await newCore();
  const warnings: string[] = [];
  core.on('log', ({ message }) => warnings.push(message));
  const source = await core.addSource({ type: 'linux', root: tree.root, pollMs: ONLY_ON_RESCAN });
  await source.rescan();
  tree.add('usb', `${HOST}/1-3`, { idProduct: '6001\n' });
  await source.rescan();
  expect(warnings).toEqual([`${tree.root}${HOST}/1-3: left out: its 'idProduct' is missing or unreadable`]);
  expect(core.device('1-3').ids).toMatchObject({ idProduct: 0x6001 });
});

test('says what to do when there is no sysfs', async () => {
  const core = await newCore();
  for (const root of [tempFolder(), join(tempFolder(), 'none')]) {
    await expect(core.addSource({ type: 'linux', root })).rejects.toThrow(
      `${root}: there is no sysfs here; give 'root' the folder where sysfs is mounted`,
    );
  }
});

test('says what to do when sysfs is unreadable', async () => {
  const { root } = new SysfsTree();
  const core = await newCore();
  // Loads the source's code while this user may still read it.
  await (await core.addSource({ type: 'linux', root })).close();
  const isRoot = process.geteuid?.() === 0;
  chmodSync(root, 0);
  if (isRoot) process.seteuid?.(65_534);
  const failure = await core.addSource({ type: 'linux', root }).catch((error: unknown) => error);
  if (isRoot) process.seteuid?.(0);
  chmodSync(root, 0o700);
  expect(failure).toMatchObject({
    code: 'EACCES',
    message: expect.stringContaining(`${root}: cannot be read (permission denied); run as a user who may`),
  });
});

test("lists this machine's PCI devices with the modaliases in /sys", async (context) => {
  const list = '/sys/bus/pci/devices';
  const names = existsSync(list) ? readdirSync(list) : [];
  if (names.length === 0) context.skip('needs PCI devices in /sys');
  const cwd = tempFolder({ 'board.yaml': 'sources: [{ type: linux }]' });
  const { code, stdout, stderr } = await drivercore(['run', '--once', '--json', 'board.yaml'], { cwd });
  expect(code, stderr).toBe(0);
  const devices: Record<string, string>[] = JSON.parse(stdout).devices;
  expect(
    Object.fromEntries(devices.filter(({ bus }) => bus === 'pci').map((it) => [it.name, it.modalias])),
  ).toEqual(
    Object.fromEntries(
      names.map((name) => [name, readFileSync(join(list, name, 'modalias'), 'utf8').trim()]),
    ),
  );
});
