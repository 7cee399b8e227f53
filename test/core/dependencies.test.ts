import { expect, test } from 'vitest';
import { crash, createRig, die, errorOf, gate, inWorker } from '../support/rig.ts';

const DEFER = -517;
const any = { idTable: [{ compatible: 'acme,any' }] };

test('a deferred device says why, and is retried at the next bind', async () => {
  const { load, add, drain } = await createRig();
  let ready = false;
  await load('a', { probe: () => (ready ? 0 : Promise.reject(errorOf('EPROBE_DEFER', 'no clock yet'))) });
  await load('clock');
  const device = await add('a.0');
  expect(device.whyUnbound).toMatchObject({
    reason: 'deferred',
    driver: 'a',
    message: expect.stringMatching(/no clock yet/),
  });
  expect((await add('nobody')).whyUnbound).toMatchObject({
    reason: 'no-match',
    message: expect.stringMatching(/platform:nobody/),
  });
  ready = true;
  await add('clock');
  expect(drain()).toEqual(['a probe a.0', 'clock probe clock', 'a probe a.0']);
  expect(device.whyUnbound).toBeNull();
});

test('after a deferral the next driver is tried, and may bind', async () => {
  const { load, add, drain } = await createRig();
  await load('first', { probe: () => DEFER }, any);
  const second = await load('second', {}, any);
  expect((await add('x', { compatible: 'acme,any' })).driver).toBe(second);
  await load('other');
  await add('other');
  expect(drain()).toEqual(['first probe x', 'second probe x', 'other probe other']);
});

test('a bind during the deferring probe is not lost', async () => {
  const { core, load } = await createRig();
  const first = gate();
  const answers = [first.wait, () => 0];
  await load('a', { probe: (call) => answers.shift()(call) });
  await load('clock');
  const device = await core.addDevice({ bus: 'platform', name: 'a.0' });
  await first.reached;
  core.on('uevent', ({ ACTION }) => ACTION === 'bind' && first.open(DEFER));
  await core.addDevice({ bus: 'platform', name: 'clock' });
  await core.settle();
  expect(device.driver?.name).toBe('a');
});

test("the bind of a prober's own child does not retry it, nor another such prober", async () => {
  const { core, load, add, journal } = await createRig();
  const probe = async (call) => {
    const child = call.device.replace('a', 'kid');
    const bound = new Promise((go) =>
      core.on('uevent', (it) => it.ACTION === 'bind' && it.DEVPATH.endsWith(child) && go()),
    );
    await call.run((dev, name) => dev.addChild({ bus: 'platform', name }).then(() => {}), child);
    await bound;
    return DEFER;
  };
  await load('a', { probe });
  await load('kid');
  await Promise.all([add('a.0'), add('a.1')]);
  expect(journal.filter((line) => line.startsWith('a probe'))).toHaveLength(2);
  expect(core.devices.map(({ name }) => name)).toEqual(['a.0', 'a.1']);
});

test('a consumer waits for a supplier that comes later, goes before it, and comes back with it', async () => {
  const { core, load, add, drain } = await createRig();
  await load('use');
  const consumer = await add('use.0', { suppliers: ['clock.0'] });
  await add('use.1', { suppliers: ['clock.1'] });
  expect(consumer.whyUnbound).toMatchObject({ reason: 'supplier', suppliers: ['clock.0'] });
  const clock = await load('clock');
  const supplier = await add('clock.0');
  const upAgain = ['clock probe clock.0', 'use probe use.0'];
  const downAgain = ['use remove use.0', 'clock remove clock.0'];
  expect(drain()).toEqual(upAgain);
  await supplier.remove();
  await add('clock.0');
  expect(drain()).toEqual([...downAgain, ...upAgain]);
  await clock.unload();
  await load('clock');
  await core.settle();
  expect(drain()).toEqual([...downAgain, ...upAgain]);
});

test('a cycle is refused by name, also through a parent', async () => {
  const { core, add } = await createRig();
  await expect(add('self', { suppliers: ['self'] })).rejects.toThrow('cycle: self -> self');
  await add('a', { suppliers: ['b'] });
  await add('b', { suppliers: ['c'] });
  await expect(add('c', { suppliers: ['a'] })).rejects.toThrow('cycle: c -> a -> b -> c');
  await expect(add('c', { parent: 'b' })).rejects.toThrow('cycle: c -> b -> c');
  expect(core.devices).toHaveLength(2);
});

test.for(['thread', 'process'])(
  "in a %s, a consumer calls its supplier through the supplier's crash",
  async (isolation) => {
    const { load, add, journal } = await createRig({ isolation });
    const answers = [die, () => 24];
    await load('clock', { again: (call) => answers.shift()(call), once: die });
    const ask = (dev, op) => dev.supplier('clock').call(op);
    await load('use', {
      probe: async (call) => expect(await call.run(ask, 'ping')).toBe('clock') && 0,
      remove: async (call) => void journal.push(await call.run(ask, 'ping')),
    });
    const [consumer, supplier] = [await add('use', { suppliers: ['clock'] }), await add('clock')];
    expect(await inWorker(consumer, ask, 'again')).toBe(24);
    await expect(inWorker(consumer, ask, 'once')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    expect(await inWorker(consumer, ask, 'ping')).toBe('clock');
    await expect(inWorker(consumer, (dev) => dev.supplier('other').call('ping'))).rejects.toMatchObject({
      code: 'ENODEV',
    });
    expect(journal.filter((line) => line.startsWith('use'))).toEqual(['use probe use']);
    await supplier.remove();
    expect(journal.slice(-3)).toEqual(['use remove use', 'clock', 'clock remove clock']);
  },
);

test("a callback's call to a restarting supplier rejects EAGAIN, and the probe is tried again", async () => {
  const { core, load, add } = await createRig();
  const [probe, reprobe] = [gate(), gate()];
  const clockProbes = [() => 0, reprobe.wait];
  await load('clock', { probe: (call) => clockProbes.shift()(call) });
  const codes = [];
  const ask = (call) => call.run((dev) => dev.supplier('clock').call('ping'));
  await load('use', {
    async probe(call) {
      await probe.wait(call);
      await ask(call).catch((error) => {
        codes.push(error.code);
        reprobe.open();
        throw error;
      });
    },
  });
  const supplier = await add('clock');
  const consumer = await core.addDevice({ bus: 'platform', name: 'use', suppliers: [supplier] });
  await probe.reached;
  await crash(supplier);
  await reprobe.reached;
  probe.open();
  await core.settle();
  expect([codes, consumer.driver?.name]).toEqual([['EAGAIN'], 'use']);
});
