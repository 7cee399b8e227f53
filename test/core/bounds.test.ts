/** What a driver, or a host's own hook, cannot make the core keep, repeat or die of. */
import { createCore } from 'drivercore';
import { expect, onTestFinished, test, vi } from 'vitest';
import { addDevices } from '../../src/core/model/device-add.ts';
import { DeviceNode } from '../../src/core/model/device.ts';
import { FaultHistory } from '../../src/core/lifecycle/fault-history.ts';
import { Model } from '../../src/core/model.ts';
import { createSysfs } from '../../src/sysfs/index.ts';
import { crash, createRig, gate, inWorker } from '../support/rig.ts';

test("a driver's checkpoints share one budget, which an unbind gives back", async () => {
  const { load, add } = await createRig({ timeoutMs: 30_000 });
  await load('a');
  const devices = [];
  for (let i = 0; i < 5; i++) devices.push(await add(`a.${i}`));
  const save = (device) =>
    inWorker(device, (dev) => dev.checkpoint((globalThis.state ??= new Uint8Array(15 << 20))));
  for (const device of [devices[0], ...devices.slice(0, 4)]) await save(device);
  await expect(save(devices[4])).rejects.toMatchObject({ code: 'ENOSPC' });
  await devices[0].remove();
  await save(devices[4]);
});

test("the arguments of a consumer's unanswered calls are bounded", async () => {
  const { core, load, write, add } = await createRig({ timeoutMs: 30_000 });
  await load('a');
  await load('b');
  const supplier = await add('a.0');
  const consumer = await add('b.0', { suppliers: ['a.0'] });
  const probe = gate();
  await write('a', { probe: probe.wait });
  await crash(supplier);
  await inWorker(consumer, (dev) => {
    const block = new Uint8Array(7 << 20);
    globalThis.send = () =>
      dev
        .supplier('a.0')
        .call('ping', block)
        .catch(({ code }) => code);
    globalThis.sent = Array.from({ length: 12 }, globalThis.send);
  });
  probe.open();
  await core.settle();
  const answers = await inWorker(consumer, async () => [
    ...(await Promise.all(globalThis.sent)),
    await globalThis.send(),
  ]);
  expect([answers[0], answers[11], answers[12]]).toEqual(['a.0', 'EAGAIN', 'a.0']);
});

test("a bus's uevent rule that throws on a driver's child stops nothing", async () => {
  const { core, load, logs, uevents } = await createRig();
  core.registerBus({ name: 'own', uevent: ({ port }) => ({ PORT: port.toString(16) }) });
  const addBare = (dev) => dev.addChild({ bus: 'own', name: 'kid' }).then(() => {});
  await load('hub', { probe: (call) => call.run(addBare) });
  const hub = await core.addDevice({ bus: 'platform', name: 'hub' });
  await core.settle();
  expect(hub.driver?.name).toBe('hub');
  await hub.remove();
  expect(uevents.filter((it) => it.DEVPATH.endsWith('/kid')).map((it) => it.ACTION)).toEqual([
    'add',
    'remove',
  ]);
  expect(logs[0].message).toContain("the uevent rule of bus 'own' threw");
});

test('a tracer that throws leaves no lock held and no probe failed', async () => {
  const { write } = await createRig();
  const warnings = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warnings.mockRestore());
  const core = await createCore({
    trace() {
      throw new Error('the disk is full');
    },
  });
  const { lock } = core.bus('platform');
  await core.loadDriver(await write('a'));
  const device = await lock.write(async () => {
    const added = await core.addDevice({ bus: 'platform', name: 'a.0' });
    await new Promise(setImmediate);
    return added;
  });
  await core.settle();
  expect([device.driver?.name, lock.isLocked]).toEqual(['a', false]);
  await core.close();
  expect(warnings).toHaveBeenCalled();
});

test('devices that were set aside and have long gone do not count against the next', () => {
  const killTwice = (history, now, device) =>
    [1, 2].map(() => history.decide(now, { probing: [device], bound: [] }))[1];
  const fortieth = (registered, everyMs) => {
    const history = new FaultHistory({ max: 5, withinMs: 1000 });
    return Array.from({ length: 40 }, (_, i) => killTwice(history, i * everyMs, { registered })).at(-1);
  };
  expect(fortieth(false, 2000).setAside).toBeDefined();
  expect(fortieth(true, 2000).setAside).toBeUndefined();
  expect(fortieth(false, 1).action).toBe('quarantine');
});

const link = (i) => ({ bus: null, name: `d${i}`, subsystem: 'link', suppliers: i > 0 ? [`d${i - 1}`] : [] });

test.for([
  ['upwards', (list) => list],
  ['downwards', (list) => list.toReversed()],
])('filling the gaps of a chain %s takes linear work, and a cycle is still refused', ([, arrange]) => {
  const model = new Model();
  const places = Array.from({ length: 1000 }, (_, i) => i + 1);
  const steps = ['dependencies', 'dependents'].map((edges) => vi.spyOn(DeviceNode.prototype, edges, 'get'));
  onTestFinished(() => steps.forEach((spy) => spy.mockRestore()));
  for (const parity of [0, 1]) addDevices(model, arrange(places.filter((i) => i % 2 === parity)).map(link));
  expect(steps[0].mock.calls.length + steps[1].mock.calls.length).toBeLessThan(10_000);
  expect(() => addDevices(model, [{ ...link(0), suppliers: ['d1000'] }])).toThrow(
    /cycle: d0 -> d1000 -> d999 .* d1 -> d0$/,
  );
});

test("a look-up under /class does not visit the class's other devices", async () => {
  const model = new Model();
  const [first, last] = addDevices(model, [link(0), link(1)]);
  const { spec } = first;
  let visits = 0;
  Object.defineProperty(first, 'spec', { get: () => (visits++, spec) });
  const sysfs = createSysfs(model);
  expect(await sysfs.readlink('/class/link/d1')).toBe(`../..${last.path}`);
  expect(visits).toBe(0);
  expect([await sysfs.list('/class'), await sysfs.list('/class/link')]).toEqual([['link'], ['d0', 'd1']]);
});
