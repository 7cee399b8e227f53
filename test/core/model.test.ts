import fc from 'fast-check';
import { expect, test } from 'vitest';
import { danglingLinks } from '../support/links.ts';
import { accepts, createWorld, DEVICES, DRIVERS } from './model-world.ts';

const device = fc.constantFrom(...Object.keys(DEVICES));
const driver = fc.constantFrom(...Object.keys(DRIVERS));
const command = (weight, name, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) });
const commands = fc.oneof(
  command(6, 'add', device),
  command(2, 'remove', device, fc.boolean()),
  command(4, 'load', driver),
  command(1, 'unload', driver),
  command(2, 'reload', driver),
  command(3, 'crash', driver),
  command(2, 'lose', device),
  command(1, 'bind', driver, device),
  command(1, 'unbind', driver, device),
  command(2, 'call', device, fc.constantFrom('once', 'again')),
  command(1, 'store', driver, fc.constant(false)),
  command(2, 'store', device, fc.constant(true)),
  command(1, 'show', driver, fc.constant(false)),
  command(1, 'show', device, fc.constant(true)),
  command(2, 'suspend', fc.boolean()),
  command(3, 'resume'),
  command(1, 'quiesce'),
);
/** The commands of one round run at once. */
const rounds = fc.array(fc.array(commands, { minLength: 1, maxLength: 8 }), { maxLength: 10, size: 'max' });
/** Each wait in a run takes the next of these, in turns of the microtask queue or, from 8, of the event loop. */
const waits = fc.array(fc.nat(11), { minLength: 1, maxLength: 31, size: 'max' });

const levelFile = (name, ofDevice) => `/bus/toy/${ofDevice ? 'devices' : 'drivers'}/${name}/level`;

/** The reference: what must hold once the core has settled, whatever the order inside a round was. */
class Reference {
  devices = new Set();
  drivers = new Map();
  asleep = false;
  /** Devices that may stay unbound, as in Linux nothing probes a device again after its driver has left. */
  excused = new Set();

  /** By its file, the values that an attribute may have. One that is absent may have any. */
  levels = new Map();
  /** The stores of this round, by file. A store that was cut short may have been kept or lost. */
  stores = new Map();

  /** A stored value outlasts every restart and reload, and goes only with its binding or its driver. */
  async checkLevels({ core }, forgotten) {
    for (const [file, stores] of this.stores) {
      const before = stores.some(({ done }) => done) ? [] : this.levels.get(file);
      if (before) this.levels.set(file, [...before, ...stores.map(({ text }) => text)]);
    }
    this.stores.clear();
    for (const [file, allowed] of this.levels) {
      const failed = core.drivers.some(
        ({ name, state }) => state === 'failed' && file === levelFile(name, false),
      );
      if (forgotten.has(file) || failed) this.levels.delete(file);
      else expect(allowed, file).toContain(await core.sysfs.read(file));
    }
    forgotten.clear();
  }

  excuse(driver) {
    for (const name of Object.keys(DEVICES)) if (accepts(driver, name)) this.excused.add(name);
  }

  check({ core, held, bus, broken }) {
    expect(broken).toEqual([]);
    const bound = new Map(core.devices.flatMap((it) => (it.driver ? [[it.name, it.driver.name]] : [])));
    const registered = [...this.devices, ...(bound.has('hub') ? ['kid'] : [])];
    expect(new Set(core.devices.map(({ name }) => name))).toEqual(new Set(registered));
    expect(new Set(core.drivers)).toEqual(new Set(this.drivers.values()));
    expect(new Map([...held].map(([name, { driver }]) => [name, driver]))).toEqual(bound);
    for (const { power } of held.values()) expect(power).toBe(this.asleep ? 'suspended' : 'awake');

    const running = core.drivers.filter(({ state }) => state === 'running').map(({ name }) => name);
    for (const { name, refCount, whyUnbound } of core.devices) {
      const supplied = (DEVICES[name].suppliers ?? []).every((supplier) => bound.has(supplier));
      const possible = supplied && running.some((it) => accepts(it, name));
      const due =
        possible && !this.asleep && !this.excused.has(name) && (name !== 'shy' || bound.has('clock'));
      if (bound.has(name)) expect(possible && accepts(bound.get(name), name), `${name} is bound`).toBe(true);
      else expect(due, `${name} is unbound: ${whyUnbound.message}`).toBe(false);
      if (bound.has(name)) this.excused.delete(name);
      expect(refCount).toBe(1);
    }
    for (const it of core.drivers)
      expect([it.state === 'restarting', it.refCount]).toEqual([false, 1 + it.devices.length]);
    expect(bus.lock.isLocked).toBe(false);
  }
}

function actions(world, reference, pause) {
  const { core, bus, modules } = world;
  return {
    async add(name) {
      if (name === 'kid') return;
      await core.addDevice({ bus: 'toy', name, ...DEVICES[name] });
      reference.devices.add(name);
    },
    remove: (name, surprise) => name === 'kid' || core.device(name).remove({ surprise }),
    async load(name) {
      const restart = name !== 'frail' && { withinMs: 0 };
      const loaded = await core.loadDriver(name, {
        restart,
        retry: name !== 'shy' && { minMs: 1, maxMs: 1 },
      });
      reference.drivers.set(name, loaded);
      world.everLoaded.push(loaded);
    },
    async unload(name) {
      const loaded = reference.drivers.get(name);
      reference.drivers.delete(name);
      reference.excuse(name);
      await loaded?.unload();
    },
    reload: (name) => reference.drivers.get(name)?.reload(),
    async crash(name) {
      if (name === 'frail') reference.excuse(name);
      const instances = modules.flatMap(({ instances }) => [...instances]);
      await instances.find(({ manifest, ended }) => manifest.name === name && !ended)?.crash();
    },
    lose(name) {
      if (name === 'shy') reference.excused.add(name);
      const { dev } = world.held.get(name) ?? {};
      if (!dev?.instance.ended) dev?.reprobe();
    },
    bind: (driver, name) => core.sysfs.write(`/bus/toy/drivers/${driver}/bind`, name),
    unbind(driver, name) {
      reference.excused.add(name);
      return core.sysfs.write(`/bus/toy/drivers/${driver}/unbind`, name);
    },
    call: (name, op) => core.device(name).call(op, ++world.calls),
    async store(name, ofDevice) {
      const file = levelFile(name, ofDevice);
      const store = { text: String(++world.calls), done: false };
      reference.stores.set(file, [...(reference.stores.get(file) ?? []), store]);
      await core.sysfs.write(file, store.text);
      store.done = true;
    },
    show: (name, ofDevice) => core.sysfs.read(levelFile(name, ofDevice)),
    async suspend(refuse) {
      world.refuseSuspend = refuse && !reference.asleep;
      await core.suspend();
      world.refuseSuspend = false;
      reference.asleep = true;
    },
    async resume() {
      await core.resume();
      reference.asleep = false;
    },
    quiesce: () => bus.lock.write(pause),
  };
}

const REFUSALS = ['ENODEV', 'ENOENT', 'EEXIST', 'EBUSY', 'EAGAIN', 'EOWNERDEAD'];

/** `settle` waits neither for a retry, nor for an op whose caller has died. */
async function comeToRest(world) {
  const { core } = world;
  const isDue = ({ whyUnbound }) => whyUnbound?.retryAt !== undefined || whyUnbound?.reason === 'probing';
  do await new Promise(setImmediate).then(() => core.settle());
  while (world.opsRunning > 0 || core.devices.some(isDue));
}

async function run(rounds, waits, serial, populated) {
  let turn = 0;
  async function pause() {
    const wait = waits[turn++ % waits.length];
    for (let i = 0; i < (wait < 8 ? wait : wait - 7); i++)
      await (wait < 8 ? undefined : new Promise(setImmediate));
  }
  const world = Object.assign(createWorld(serial, pause), { calls: 0, everLoaded: [] });
  const { core } = world;
  const reference = new Reference();
  const act = actions(world, reference, pause);
  const forgotten = new Set();
  core.on('uevent', ({ ACTION, DEVPATH, SUBSYSTEM }) => {
    const name = DEVPATH.split('/').at(-1);
    if (ACTION === 'remove' && SUBSYSTEM === 'toy') reference.devices.delete(name);
    if (ACTION === (SUBSYSTEM === 'toy' ? 'unbind' : 'remove'))
      forgotten.add(levelFile(name, SUBSYSTEM === 'toy'));
  });
  const everything = [
    Object.keys(DRIVERS).map((it) => ['load', it]),
    ...Object.keys(DEVICES).map((it) => [['add', it]]),
  ];
  for (const round of [...(populated ? everything : []), ...rounds]) {
    const outcomes = await Promise.allSettled(
      round.map(([name, ...args]) => pause().then(() => act[name](...args))),
    );
    for (const { reason } of outcomes) if (reason && !REFUSALS.includes(reason.code)) throw reason;
    await comeToRest(world);
    reference.check(world);
    await reference.checkLevels(world, forgotten);
  }
  expect(await danglingLinks(core.sysfs)).toEqual([]);
  const handles = [...core.devices, ...world.everLoaded];
  await core.close();
  expect(handles.filter(({ refCount }) => refCount !== 0)).toEqual([]);
  expect([world.broken, world.held.size, world.modules.flatMap(({ instances }) => [...instances])]).toEqual([
    [],
    0,
    [],
  ]);
}

test('random concurrent sequences keep to the reference model', {
  tags: 'slow',
  timeout: 3_600_000,
}, async () => {
  const numRuns = Number(process.env.MODEL_RUNS ?? 400);
  const seed = Number(process.env.MODEL_SEED ?? 5);
  await fc.assert(fc.asyncProperty(rounds, waits, fc.boolean(), fc.boolean(), run), {
    seed,
    numRuns,
    timeout: 20_000,
  });
});
