import { expect, test } from 'vitest';
import { crash, createRig, inWorker } from '../support/rig.ts';

const addAll = (dev, specs) => Promise.all(specs.map((spec) => dev.addChild(spec))).then(() => {});
const kid = (name, more) => ({ bus: 'platform', name, ...more });

test.for([false, true])(
  'a probe adds a child on its own bus (serial: %s), which goes before it',
  async (serial) => {
    const { core, load, drain } = await createRig();
    core.registerBus({ name: 'own', serial, match: (device, driver) => device.name === driver.name });
    const hub = await load(
      'hub',
      { probe: (call) => call.run(addAll, [{ bus: 'own', name: 'kid' }]) },
      { bus: 'own' },
    );
    await load('kid', {}, { bus: 'own' });
    const parent = await core.addDevice({ bus: 'own', name: 'hub' });
    await core.settle();
    expect(parent.children).toMatchObject([
      { name: 'kid', driver: { name: 'kid' }, path: '/devices/hub/kid' },
    ]);
    expect(await inWorker(parent.children[0], (dev) => dev.supplier('hub').call('ping'))).toBe('hub');
    await hub.unload();
    expect(drain()).toEqual(['hub probe hub', 'kid probe kid', 'kid remove kid', 'hub remove hub']);
    expect(core.devices).toEqual([parent]);
  },
);

test('a restart keeps the children that come back, with their handles and listeners, and reclaims the rest', async () => {
  const { core, load, add, drain } = await createRig();
  const generations = [
    [kid('kid.0'), kid('kid.1'), kid('kid.2')],
    [kid('kid.0'), kid('kid.1', { platformData: { changed: true } })],
  ];
  await load('hub', { probe: (call) => call.run(addAll, generations.shift()) });
  await load('kid');
  const hub = await add('hub');
  const [same, changed, gone] = hub.children;
  const events = [];
  for (const child of [same, changed]) child.on('hello', (name) => events.push(name));
  drain();
  await crash(hub);
  await core.settle();
  expect(drain().map(String).sort()).toEqual([
    'hub probe hub',
    'kid probe kid.1',
    'kid remove kid.1',
    'kid remove kid.2',
  ]);
  expect(hub.children).toHaveLength(2);
  expect(core.device('kid.1')).toBe(changed);
  for (const child of [same, changed]) await inWorker(child, (dev) => dev.emit('hello', dev.name));
  expect(events).toEqual(['kid.0', 'kid.1']);
  await expect(gone.call('ping')).rejects.toMatchObject({ code: 'ENODEV' });
});

test('a driver removes its child, and cannot reach outside its own device', async () => {
  const { load, add } = await createRig();
  await load('hub');
  const hub = await add('hub');
  await inWorker(hub, async (dev) => (await dev.addChild({ bus: 'platform', name: 'kid' })).remove());
  expect(hub.children).toEqual([]);
  for (const [spec, code] of [
    [kid('kid', { parent: 'other' }), 'EINVAL'],
    [kid('kid', { platformData: { text: 'x'.repeat(20_000) } }), 'E2BIG'],
    [kid('hub'), 'EEXIST'],
    [kid('uevent'), 'EEXIST'],
  ]) {
    await expect(inWorker(hub, addAll, [spec])).rejects.toMatchObject({ code });
  }
});

test.for([false, true])('a callback replaces a child under its name (serial: %s)', async (serial) => {
  const { core, load, add, journal } = await createRig();
  core.registerBus({ name: 'wire', serial, match: (device, driver) => device.name === driver.name });
  const replace = async (dev) => {
    const plug = (slot) => dev.addChild({ bus: 'wire', name: 'kid', slot });
    await dev.drvdata.remove();
    await (await plug(2)).remove();
    await plug(3);
    return plug(4).catch(({ code }) => code);
  };
  const first = async (dev) => {
    dev.drvdata = await dev.addChild({ bus: 'wire', name: 'kid', slot: 1 });
  };
  let twice;
  const resume = async ({ run }) => void (twice = await run(replace));
  await load('kid', {}, { bus: 'wire' });
  await load('hub', { probe: ({ run }) => run(first), resume }, { bus: 'wire' });
  const hub = await add('hub', { bus: 'wire' });
  await core.suspend();
  await core.resume();
  await core.settle();
  expect(twice).toBe('EEXIST');
  expect(hub.children.map(({ ids, driver }) => [ids.slot, driver.name])).toEqual([[3, 'kid']]);
  expect(journal.filter((line) => /^kid (probe|remove)/.test(line))).toEqual([
    'kid probe kid',
    'kid remove kid',
    'kid probe kid',
  ]);
});

test.for(['resume', 'restart'])('a child that is replaced in a %s may change its bus', async (when) => {
  const { core, load, add } = await createRig();
  core.registerBus({ name: 'wire', match: () => false });
  const plug = async (dev, bus) => {
    await dev.drvdata?.remove();
    dev.drvdata = await dev.addChild({ bus, name: 'kid' });
  };
  const buses = ['platform', 'wire'];
  const next = ({ run }) => run(plug, buses.shift());
  await load('kid');
  await load('hub', { probe: next, resume: next });
  const hub = await add('hub');
  await (when === 'restart' ? crash(hub) : core.suspend().then(() => core.resume()));
  await core.settle();
  expect(hub.children).toMatchObject([{ name: 'kid', bus: 'wire' }]);
});
