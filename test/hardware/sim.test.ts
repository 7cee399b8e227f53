import { createMachine, defineModel, type Slot } from 'drivercore/sim';
import { expect, test } from 'vitest';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { fixture, nextEvent, nextLog, testCore } from './support.ts';

/** It does whatever the test does with its slot. */
const puppet = defineModel({
  name: 'puppet',
  ids: { vendor: 0xf00d, device: 1 },
  bars: [{ size: 16 }, null, { type: 'io', size: 4 }],
  options: { colour: 'red' },
  create: (slot: Slot) => ({
    slot,
    read: () => -2,
    write() {
      throw new Error('read-only');
    },
  }),
});

async function boundPuppet() {
  const { core, logs } = await testCore();
  const plugged = createMachine().plug(puppet);
  const device = await core.addDevice(plugged.spec);
  await core.loadDriver(fixture('prober.ts'));
  await core.settle();
  return { core, logs, device, plugged, slot: plugged.device.slot };
}

test("a model's answers are cut to the width, and its errors go to the driver", async () => {
  const { core, device, plugged, slot } = await boundPuppet();
  const steps = [
    [0, 'read8', 0],
    [2, 'read32', 0],
    [0, 'write8', 0, 1],
  ];
  expect(await device.call('run', steps)).toEqual([0xfe, 0xffff_fffe, 'EIO']);
  slot.after(0, () => plugged.device.write());
  await nextLog(core, /model 'puppet' failed on a timer/);
});

test("a model reaches its driver's buffers and nothing else, and nothing after a crash", async () => {
  const { core, logs, device, plugged, slot } = await boundPuppet();
  const address = Number(await device.call('alloc', 4));
  slot.writeDma(address + 1, Uint8Array.of(1, 2));
  slot.writeDma(address + 3, Uint8Array.of(3, 4));
  expect(await device.call('run', [['dma0', 'read']])).toEqual([Uint8Array.of(0, 1, 2, 0)]);
  expect(logs).toMatchObject([
    { device: device.name, message: expect.stringMatching(/blocked a DMA write/) },
  ]);

  await device.call('listen', 'stall');
  await expect(device.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
  expect([slot.busMaster, slot.readDma(address, 2)]).toEqual([false, Uint8Array.of(255, 255)]);
  slot.setIrq(true);
  expect(plugged.running).toBe('its interrupt is raised');
  await core.settle();
  await Promise.all([nextEvent(device, 'irq'), device.call('listen', 'stall')]);
});

test.for(['eepro100', 'edu'])('%s runs while it is bound and awake, and only then', async (name) => {
  const { core } = await testCore();
  const plugged = createMachine().plug(name === 'edu' ? 'edu' : 'i82559er');
  expect(plugged.running).toBeUndefined();
  const device = await core.addDevice(plugged.spec);
  await core.loadDriver(`drivercore/drivers/${name}`);
  await core.settle();
  expect(plugged.running).toMatch(/is (on|enabled)/);
  await core.suspend();
  expect(plugged.running).toBeUndefined();
  await core.resume();
  expect(plugged.running).toMatch(/is (on|enabled)/);
  await device.remove();
  expect(plugged.running).toBeUndefined();
});

test('a model that is wrong is refused with the reason, and takes no slot', () => {
  const machine = createMachine();
  expect(() => machine.plug('ebu')).toThrow(/no simulated model 'ebu'; did you mean 'edu'/);
  expect(() => machine.plug('rtl8139')).toThrow(/known: i82559er, i82557b, edu.*by its file/);
  expect(() => machine.plug('edu,delay=soon')).toThrow(/model 'edu': delay must be/);
  expect(() => machine.plug(puppet, { options: { color: 'blue' } })).toThrow(/did you mean 'colour'/);
  expect(() => machine.plug(puppet, { slot: 32 })).toThrow(/from 2 to 31/);
  expect(() => machine.plug({ ...puppet, bars: [{ size: 24 }] })).toThrow(/power of two/);
  expect(() => machine.plug({ ...puppet, ids: { vendor: 1 } })).toThrow(/'device' is missing/);
  for (let slot = 3; slot < 32; slot++) expect(machine.plug(puppet).slot).toBe(slot);
  expect(() => machine.plug(puppet)).toThrow(/every PCI slot is taken/);
});

test('two sources take different PCI domains, unless one is told which', async () => {
  const { core } = await testCore();
  const first = await core.addSource({ type: 'simulated', devices: [puppet] });
  await core.addSource({ type: 'simulated', devices: ['edu'] });
  await expect(core.addSource({ type: 'simulated', devices: ['edu'], domain: 1 })).rejects.toMatchObject({
    code: 'EEXIST',
  });
  expect(core.devices.map(({ name }) => name)).toEqual(['0000:00:03.0', '0001:00:03.0']);
  await expect(first.unplug('0001:00:03.0')).rejects.toMatchObject({ code: 'ENODEV' });
  await first.close();
  await expect(first.plug('edu')).rejects.toMatchObject({ code: 'ESHUTDOWN' });
});

test("a board names a user's model by its file, on any bus", async () => {
  const folder = tempFolder({
    'rig/board.yaml': `
drivers: [./gauge.mjs]
sources:
  - type: simulated
    devices: ['./model.ts,level=7', { model: ./model.ts, name: gauge.5, options: { level: 8 } }]`,
    'rig/model.ts': `
      import { defineModel, type Slot } from 'drivercore/sim';
      export default defineModel({
        name: 'gauge', bus: 'platform', bars: [{ size: 4 }], options: { level: '0' },
        create: (slot: Slot) => ({ read: () => Number(slot.options.level), write() {} }),
      });`,
    'rig/gauge.mjs': `export default { name: 'gauge', bus: 'platform', async probe(dev) {
      dev.log('level', await (await dev.map(0)).read8(0), await dev.config.read8(0).catch((error) => error.code));
    } };`,
  });
  const { code, stderr } = await drivercore(['run', '--once', 'rig/board.yaml'], { cwd: folder });
  expect(stderr).toMatch(/gauge\.0.*level 7 EOPNOTSUPP/);
  expect(stderr).toMatch(/gauge\.5.*level 8 EOPNOTSUPP/);
  expect(code).toBe(0);
});

test.for([
  ['absent.ts', /there is no model file .*absent.ts/],
  ['broken.ts', /broken.ts:1:7: /],
  ['throws.mjs', /cannot load the model .*throws.mjs:1:7: failed to load: no/],
  ['driver.mjs', /driver.mjs is not a model/],
] as const)('the model file %s is refused with the reason', async ([file, reason]) => {
  const root = tempFolder({
    'broken.ts': 'const = 1;',
    'throws.mjs': "throw new Error('no');",
    'driver.mjs': "export default { name: 'x', bus: 'pci' };",
  });
  const { core } = await testCore();
  await expect(core.addSource({ type: 'simulated', root, devices: ['edu', file] })).rejects.toThrow(reason);
  expect(core.devices).toEqual([]);
});
