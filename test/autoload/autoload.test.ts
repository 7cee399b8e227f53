import { createHash } from 'node:crypto';
import { rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Core, createCore } from 'drivercore';
import { expect, onTestFinished, test } from 'vitest';
import { formatIndex } from '../../src/autoload/index-file.ts';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { driverSource, pciDevice, pciDriver, ran } from './drivers.ts';

async function start() {
  const core = await createCore();
  onTestFinished(() => core.close());
  const logs: string[] = [];
  core.on('log', ({ level, message }) => logs.push(`${level}: ${message}`));
  return { core, logs };
}

async function indexed(files: Record<string, string>): Promise<string> {
  const folder = tempFolder(files);
  expect((await drivercore(['depmod', folder])).code).toBe(0);
  rmSync(join(folder, 'ran'));
  return folder;
}

const loaded = (core: Core) => core.drivers.map(({ name }) => name).sort();
const bound = (core: Core) => core.devices.map(({ driver }) => driver?.name ?? null);

test('of 2,000 indexed drivers, only those of 10 devices ever run', { tags: 'slow' }, async () => {
  const sources = Array.from({ length: 2000 }, (_, n) => [`d${n}.js`, pciDriver(`d${n}`, n)]);
  // The index as depmod writes it, without the 2,000 workers that depmod would take.
  const drivers = sources.map(([file, source], n) => {
    const sha256 = createHash('sha256').update(`${source.length}\n${source}`).digest('hex');
    const idTable = [{ vendor: 0x1234, device: n }];
    return {
      record: { entry: `./${file}`, name: `d${n}`, bus: 'pci', idTable, files: [file], sha256 },
      aliases: [],
    };
  });
  const folder = tempFolder({ ...Object.fromEntries(sources), 'modules.alias': formatIndex(drivers) });
  const { core, logs } = await start();
  const devices = Array.from({ length: 10 }, (_, n) => pciDevice(n, 199 * n));
  await core.addDevices(devices.slice(0, 5));
  await core.autoload(folder);
  for (const device of devices.slice(5)) void core.addDevice(device);
  await core.settle();
  const expected = devices.map(({ device }) => `d${device}`);
  expect(bound(core)).toEqual(expected);
  expect(ran(folder)).toEqual(expected.sort());
  expect(logs).toEqual([]);
});

test('without an index it reads the drivers, keeps none running, and writes nothing', async () => {
  const folder = tempFolder({ 'a.ts': pciDriver('a', 1), 'b.ts': pciDriver('b', 2) });
  const { core, logs } = await start();
  void core.autoload(folder);
  await core.addDevice(pciDevice(0, 2));
  await core.settle();
  expect([loaded(core), bound(core)]).toEqual([['b'], ['b']]);
  expect(logs).toEqual([expect.stringMatching(/^info: .* has no modules.alias.*drivercore depmod/)]);
  expect((await drivercore(['depmod', '--check', folder])).code).toBe(1);
});

test('a stale index is noticed: an edited, a new and a deleted driver', { tags: 'slow' }, async () => {
  const folder = await indexed({
    'edited.js': pciDriver('edited', 1),
    'gone.js': pciDriver('gone', 2),
    'same.js': pciDriver('same', 3),
  });
  writeFileSync(join(folder, 'edited.js'), pciDriver('edited', 4));
  writeFileSync(join(folder, 'new.js'), pciDriver('new', 5));
  rmSync(join(folder, 'gone.js'));
  const { core, logs } = await start();
  await core.addDevices([1, 2, 4, 5].map((id) => pciDevice(id, id)));
  expect((await core.autoload(folder)).failures).toEqual([]);
  await core.settle();
  expect(bound(core)).toEqual([null, null, 'edited', 'new']);
  expect(ran(folder)).not.toContain('same');
  expect(logs).toEqual([
    expect.stringMatching(/^warn: .* out of date for \.\/edited\.js, \.\/new\.js, \.\/gone\.js/),
  ]);
});

test('a plain modules.alias names drivers by file, until a file is newer', async () => {
  const folder = tempFolder({
    'my-nic.js': pciDriver('nic', 1),
    'other.js': pciDriver('other', 2),
    'newer.js': pciDriver('newer', 3),
    'modules.alias': 'alias pci:v00001234d00000001* my_nic\r\nalias none other\r\nalias none newer\r\n',
  });
  utimesSync(join(folder, 'newer.js'), new Date(), new Date(Date.now() + 60_000));
  const { core } = await start();
  await core.autoload(folder);
  await core.addDevices([pciDevice(0, 1), pciDevice(1, 3)]);
  await core.settle();
  await core.addDevice(pciDevice(2, 1));
  await core.settle();
  expect(bound(core)).toEqual(['nic', 'newer', 'nic']);
  expect(ran(folder)).toEqual(['newer', 'newer', 'nic']);
});

test('an unreadable index is reported and done without', async () => {
  const folder = tempFolder({ 'a.js': pciDriver('a', 1), 'modules.alias': 'alias a\n' });
  const { core, logs } = await start();
  await core.addDevice(pciDevice(0, 1));
  await core.autoload(folder);
  expect(loaded(core)).toEqual(['a']);
  expect(logs).toEqual([expect.stringMatching(/^warn: .*modules\.alias:1: the module is missing/)]);
});

test("the bus's rule decides, where an alias is too wide or there is none", async () => {
  const folder = await indexed({
    'masked.js': driverSource('masked', 'pci', [{ class: 0x010180, classMask: 0xffff80 }]),
    'whole.js': driverSource('whole', 'usb', [{ idVendor: 7, devtype: 'usb_device' }]),
    'named.js': driverSource('named', 'platform'),
    'own.js': "export default { name: 'own', bus: 'can', idTable: [{ id: 5n }] };",
  });
  const { core } = await start();
  await core.autoload(folder);
  core.registerBus({
    name: 'can',
    match: (device, { idTable }) => idTable.find(({ id }) => id === device.id),
  });
  await core.addDevices([
    { ...pciDevice(0, 0), class: 0x010100 },
    { bus: 'can', name: 'four', id: 4n },
  ]);
  await core.settle();
  expect(loaded(core)).toEqual([]);
  await core.addDevices([
    { ...pciDevice(1, 0), class: 0x01018a },
    { bus: 'usb', name: '1-1', idVendor: 7, idProduct: 1 },
    { bus: 'platform', name: 'named.3' },
    { bus: 'can', name: 'five', id: 5n },
  ]);
  await core.settle();
  expect(bound(core)).toEqual([null, null, 'masked', 'whole', 'named', 'own']);
});

test('of several matching drivers the first by path binds, however slowly it loads', async () => {
  const folder = await indexed({
    '10-special.js': pciDriver('special', 1, 'init: () => new Promise((done) => setTimeout(done, 300))'),
    '20-generic.js': driverSource('generic', 'pci', [{ vendor: 0x1234 }]),
  });
  const { core } = await start();
  await core.addDevices([pciDevice(0, 9), pciDevice(1, 1)]);
  await core.autoload(folder);
  await core.settle();
  expect(bound(core)).toEqual(['generic', 'special']);
});

test("settle waits for a child's driver, and the folder's options reach it", async () => {
  const folder = await indexed({
    'hub.js': pciDriver(
      'hub',
      1,
      "async probe(dev) { await dev.addChild({ bus: 'platform', name: 'leaf.0' }); }",
    ),
    'leaf.js': driverSource('leaf', 'platform', undefined, 'ops: { params: (dev) => dev.driver.params }'),
  });
  const { core } = await start();
  await core.autoload({ folder, params: { baud: 9600 }, isolation: 'process' });
  await core.addDevice(pciDevice(0, 1));
  await core.settle();
  expect(await core.device('leaf.0').call('params')).toEqual({ baud: 9600 });
  expect(core.drivers.map(({ isolation }) => isolation)).toEqual(['process', 'process']);
});

test('unloadIdle stops a driver with its last device, and a new device starts it again', async () => {
  const folder = await indexed({ 'a.js': pciDriver('a', 1), 'mine.js': pciDriver('mine', 2) });
  const { core, logs } = await start();
  await core.loadDriver(join(folder, 'mine.js'));
  await core.autoload({ folder, unloadIdle: true });
  const [first, second, third] = await core.addDevices([pciDevice(0, 1), pciDevice(1, 1), pciDevice(2, 2)]);
  await core.settle();
  await Promise.all([first.remove(), third.remove()]);
  await core.settle();
  expect(loaded(core)).toEqual(['a', 'mine']);

  // The next device comes while the driver is on its way out.
  const leaving = second.driver;
  await second.remove();
  const again = await core.addDevice(pciDevice(1, 1));
  await core.settle();
  expect([leaving.state, again.driver?.state]).toEqual(['unloaded', 'running']);
  await again.remove();
  await core.settle();
  expect(loaded(core)).toEqual(['mine']);

  // And this one goes while the driver is on its way in.
  const brief = await core.addDevice(pciDevice(1, 1));
  await new Promise(setImmediate);
  await brief.remove();
  await core.settle();
  expect(loaded(core)).toEqual(['mine']);
  expect(ran(folder)).toEqual(['a', 'a', 'a', 'mine']);
  expect(logs).toEqual([]);
});

test('by default a driver stays, and a closed autoload loads no more', async () => {
  const folder = await indexed({ 'a.js': pciDriver('a', 1), 'b.js': pciDriver('b', 2) });
  const { core } = await start();
  const device = await core.addDevice(pciDevice(0, 1));
  const autoload = await core.autoload(folder);
  await device.remove();
  await autoload.close();
  await core.addDevice(pciDevice(1, 2));
  await core.settle();
  expect(loaded(core)).toEqual(['a']);
});

test('a driver that fails to load is reported, and the next one gets the device', async () => {
  const folder = await indexed({ 'a.js': pciDriver('a', 1, 'init: () => -16'), 'b.js': pciDriver('b', 1) });
  const { core, logs } = await start();
  await core.addDevice(pciDevice(0, 1));
  const { failures } = await core.autoload(folder);
  expect(failures).toMatchObject([
    { code: 'EBUSY', message: expect.stringContaining(`${folder}/a.js: driver 'a'`) },
  ]);
  await core.addDevice(pciDevice(1, 1));
  await core.settle();
  expect(bound(core)).toEqual(['b', 'b']);
  expect(logs).toEqual([`error: ${failures[0].message}`]);
});

test('a device whose only driver fails to load says so', async () => {
  const folder = await indexed({ 'a.js': pciDriver('a', 1, 'init: () => -16') });
  const { core } = await start();
  const device = await core.addDevice(pciDevice(0, 1));
  const stranger = await core.addDevice(pciDevice(1, 2));
  await core.autoload(folder);
  expect(device.whyUnbound).toEqual({
    reason: 'load-failed',
    message: expect.stringMatching(/a\.js matches it, and failed to load: .*EBUSY/),
  });
  expect(stranger.whyUnbound.reason).toBe('no-match');
});

test('closing the core during a scan or a load leaves nothing', async () => {
  const folder = await indexed({ 'a.js': pciDriver('a', 1) });
  const { core, logs } = await start();
  await core.autoload(folder);
  await core.addDevice(pciDevice(0, 1));
  const scanning = core.autoload(tempFolder({ 'b.js': pciDriver('b', 1) })).catch(({ code }) => code);
  await new Promise(setImmediate);
  await core.close();
  expect([await scanning, loaded(core), logs]).toEqual(['ESHUTDOWN', [], []]);
});

test('a bad spec is refused', async () => {
  const { core } = await start();
  await expect(core.autoload(join(tempFolder(), 'absent'))).rejects.toThrow('absent: no such folder');
  await expect(core.autoload({ folder: '.', unloadIdl: true })).rejects.toThrow("'unloadIdle'");
});

test("a board's autoload is relative to it, and a broken driver there makes run exit 1", async () => {
  const folder = tempFolder({
    'rig/board.yaml':
      "autoload: drivers\ndevices: [{ bus: pci, name: '0000:00:03.0', vendor: 0x1234, device: 0x1 }]",
    'rig/drivers/a.ts': pciDriver('a', 1),
    'rig/drivers/b.ts': pciDriver('b', 2),
  });
  const run = () => drivercore(['run', '--once', '--json', 'rig/board.yaml'], { cwd: folder });
  const good = await run();
  expect(JSON.parse(good.stdout)).toMatchObject({ devices: [{ driver: 'a' }], drivers: [{ name: 'a' }] });
  expect(good.code).toBe(0);
  writeFileSync(join(folder, 'rig/drivers/b.ts'), 'export default {');
  const bad = await run();
  expect(JSON.parse(bad.stdout)).toMatchObject({ devices: [{ driver: 'a' }] });
  expect([bad.code, bad.stderr.match(/b\.ts:1/g)]).toEqual([1, ['b.ts:1']]);
});
