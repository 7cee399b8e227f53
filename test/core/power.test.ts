import { expect, test } from 'vitest';
import { crash, createRig, die, gate, inWorker } from '../support/rig.ts';

const allPhases = { prepare() {}, complete() {} };

/** a.0 is the parent of b.0, which supplies a.1. */
async function chain(a = {}, b = {}, options) {
  const rig = await createRig();
  await rig.load('a', { ...allPhases, ...a }, {}, options);
  await rig.load('b', { ...allPhases, ...b });
  await rig.add('a.1', { suppliers: ['b.0'] });
  await rig.add('b.0', { parent: await rig.add('a.0') });
  rig.drain();
  return rig;
}
const up = (phase) => [`a ${phase} a.0`, `b ${phase} b.0`, `a ${phase} a.1`];
const down = (phase) => up(phase).reverse();

test('each phase ends for all devices before the next, children and consumers going down first', async () => {
  const states = [];
  const { core, drain } = await chain({}, { suspend: ({ args }) => void states.push(...args) });
  await core.suspend({ event: 'hibernate' });
  expect(drain()).toEqual([...up('prepare'), ...down('suspend')]);
  await core.resume();
  expect(drain()).toEqual([...up('resume'), ...down('complete')]);
  await core.suspend();
  expect(states).toEqual([{ event: 'hibernate' }, { event: 'suspend' }]);
  await expect(core.suspend({ event: 'nap' })).rejects.toMatchObject({ code: 'EINVAL' });
});

test('independent devices suspend in parallel', async () => {
  const { core, load, add } = await createRig();
  const gates = { 'a.0': gate(), 'a.1': gate() };
  await load('a', { suspend: (call) => gates[call.device].wait(call) });
  await Promise.all(Object.keys(gates).map((name) => add(name)));
  const suspending = core.suspend();
  expect(await Promise.all(Object.values(gates).map(({ reached }) => reached))).toHaveLength(2);
  for (const { open } of Object.values(gates)) open();
  await suspending;
});

test('a refusal undoes just what each device passed', async () => {
  const { core, drain, add } = await chain({}, { suspend: () => -16 });
  await expect(core.suspend()).rejects.toMatchObject({
    code: 'EBUSY',
    message: expect.stringMatching(/'b.0' by driver 'b'/),
  });
  expect(drain()).toEqual([
    ...up('prepare'),
    'a suspend a.1',
    'b suspend b.0',
    'a resume a.1',
    ...down('complete'),
  ]);
  expect((await add('a.2')).driver).not.toBeNull();
});

test('prepare is retried after EAGAIN; after another error only the prepared get complete', async () => {
  const answers = [-11, -5];
  const { core, drain } = await chain({}, { prepare: () => answers.shift() });
  await expect(core.suspend()).rejects.toMatchObject({ code: 'EIO' });
  expect(drain()).toEqual(['a prepare a.0', 'b prepare b.0', 'b prepare b.0', 'a complete a.0']);
});

test.for([
  ['crash', die, 'EOWNERDEAD'],
  ['hang', gate().wait, expect.stringMatching(/ETIMEDOUT|EOWNERDEAD/)],
])('a %s in the middle rolls back', async ([, misbehave, code]) => {
  const suspend = (call) => (call.device === 'a.0' ? misbehave(call) : 0);
  const { core, journal, faults } = await chain({ suspend }, {}, { timeoutMs: 2000 });
  await expect(core.suspend()).rejects.toMatchObject({ code });
  expect(faults).toMatchObject([{ driver: 'a', action: 'restart' }]);
  const last = (device) => journal.filter((line) => line.endsWith(device)).slice(-2);
  expect(last('b.0')).toEqual(['b resume b.0', 'b complete b.0']);
  expect(last('a.1')).toEqual(['a resume a.1', 'a complete a.1']);
  expect(last('a.0')).toEqual(['a prepare a.0', 'a complete a.0']);
  expect(core.bus('platform').lock.isLocked).toBe(false);
});

test('a resume error is logged and stops nothing', async () => {
  const { core, drain, logs } = await chain({}, { resume: () => -5 });
  await core.suspend();
  drain();
  await core.resume();
  expect(drain()).toEqual([...up('resume'), ...down('complete')]);
  expect(logs).toMatchObject([{ level: 'error', device: 'b.0' }]);
});

test('sleep waits for a running probe, and new probes wait for resume', async () => {
  const { core, load, add, drain } = await createRig();
  const probe = gate();
  await load('a', { probe: probe.wait });
  await core.addDevice({ bus: 'platform', name: 'a.0' });
  await probe.reached;
  const suspending = core.suspend();
  probe.open();
  await suspending;
  const late = await add('a.1');
  expect([drain(), late.whyUnbound.reason]).toEqual([['a probe a.0', 'a suspend a.0'], 'asleep']);
  await core.resume();
  await core.settle();
  expect(drain()).toEqual(['a resume a.0', 'a probe a.1']);
});

test('a driver that dies while the system sleeps is probed and suspended again', async () => {
  const { core, drain } = await chain();
  await core.suspend();
  drain();
  await crash(core.device('b.0'));
  await core.settle();
  expect(drain()).toEqual(['b probe b.0', 'b prepare b.0', 'b suspend b.0']);
  await core.resume();
  expect(drain()).toEqual([...up('resume'), ...down('complete')]);
});

test('shutdown goes in dependency order, falls back to remove, and releases nothing itself', async () => {
  const { core, drain, logs, add } = await chain({ shutdown() {} });
  for (const name of ['a.0', 'b.0'])
    await inWorker(core.device(name), (dev) => dev.onRelease(() => dev.log('freed')));
  await core.shutdown();
  expect(drain()).toEqual(['a shutdown a.1', 'b remove b.0', 'a shutdown a.0']);
  expect(logs).toMatchObject([{ device: 'b.0', message: 'freed' }]);
  expect((await add('a.5')).driver).toBeNull();
  await core.close();
  expect(drain()).toEqual([]);
});

const RESTARTED_ASLEEP = [
  'a probe a.0',
  'a prepare a.0',
  'a probe a.1',
  'a prepare a.1',
  'a suspend a.1',
  'a suspend a.0',
];

test('a sleeping child that the host added is probed again after its parent', async () => {
  const { core, load, add, drain } = await createRig();
  await load('a', allPhases);
  const parent = await add('a.0');
  await add('a.1', { parent });
  await core.suspend();
  drain();
  await crash(parent);
  await core.settle();
  expect(drain()).toEqual(RESTARTED_ASLEEP);
});

test('a restart during sleep probes upwards and suspends downwards, as the first time', async () => {
  const { core, drain } = await chain();
  await core.suspend();
  drain();
  await crash(core.device('a.0'));
  await core.settle();
  expect(drain()).toEqual(RESTARTED_ASLEEP);
  await core.resume();
  expect(drain()).toEqual([...up('resume'), ...down('complete')]);
});

test('a resume that overtakes that restart wakes only what it had put to sleep', async () => {
  const probing = gate();
  let holds = false;
  const probe = (call) => (holds && call.device === 'a.1' ? probing.wait(call) : 0);
  const { core, drain, journal } = await chain({ probe }, { resume: () => probing.open() });
  await core.suspend();
  drain();
  holds = true;
  await crash(core.device('a.0'));
  await probing.reached;
  await core.resume();
  await core.settle();
  expect(journal.filter((line) => line.endsWith('a.0'))).toEqual([
    'a probe a.0',
    'a prepare a.0',
    'a complete a.0',
  ]);
});

test('a call that waits for that restart finds its device asleep', async () => {
  const probing = gate();
  let holds = false;
  const probe = (call) => (holds && call.device === 'a.1' ? probing.wait(call) : 0);
  const { core, journal } = await chain({ probe });
  await core.suspend();
  holds = true;
  await crash(core.device('a.0'));
  const early = core.device('a.0').call('once');
  const call = await probing.reached;
  // The worker has been sent whatever a.0 was going to be sent by the time that it answers this.
  const late = core.device('a.0').call('again');
  await call.run(() => {});
  probing.open();
  await Promise.all([early, late]);
  expect(journal.slice(-3)).toEqual(['a suspend a.0', 'a once a.0', 'a again a.0']);
});

test('a crash in the middle of suspend does not let a supplier sleep before its consumer', async () => {
  const [suspending, probing] = [gate(), gate()];
  let holds = false;
  const probe = (call) => (holds && call.device === 'a.1' ? probing.wait(call) : 0);
  const { core, journal } = await chain({ probe }, { suspend: suspending.wait });
  const asleep = core.suspend();
  await suspending.reached;
  holds = true;
  await crash(core.device('a.0'));
  const call = await probing.reached;
  suspending.open();
  await inWorker(core.device('b.0'), () => {});
  await call.run(() => {});
  probing.open();
  await asleep;
  expect(journal.slice(-2)).toEqual(['a suspend a.1', 'a suspend a.0']);
});

test('an attribute that is read during that restart finds its device asleep', async () => {
  const { core, load, add } = await createRig();
  const probing = gate();
  let holds = false;
  const probe = (call) => (holds && call.device === 'a.1' ? probing.wait(call) : 0);
  const suspend = ({ run }) => run((dev) => void (dev.drvdata = 'asleep'));
  await load(
    'a',
    { probe, suspend },
    `{ deviceAttributes: { state: { show: (dev) => dev.drvdata ?? 'awake' } } }`,
  );
  const parent = await add('a.0');
  await add('a.1', { parent });
  await core.suspend();
  holds = true;
  await crash(parent);
  const call = await probing.reached;
  const state = core.sysfs.read(`${parent.path}/state`);
  await call.run(() => {});
  probing.open();
  expect(await state).toMatch(/^asleep/);
});
