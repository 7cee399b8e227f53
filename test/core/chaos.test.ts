/** Like the model test, but workers also fail to load, fail `init`, move and die anywhere, and the core may close mid-round. */
import fc from 'fast-check';
import { DriverError } from 'drivercore';
import { expect, test } from 'vitest';
import { createWorld, DEVICES, DRIVERS } from './model-world.ts';

const device = fc.constantFrom(...Object.keys(DEVICES).filter((name) => name !== 'kid'));
const anyDevice = fc.constantFrom(...Object.keys(DEVICES));
const driver = fc.constantFrom(...Object.keys(DRIVERS));
const command = (weight, name, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) });
const step = fc.constantFrom(
  'start',
  'init',
  'init',
  'exit',
  'probe',
  'remove',
  'power',
  'store',
  'show',
  'call',
);
const mishap = fc.constantFrom('refuse', 'crash', 'move', 'crashAfter');
const commands = fc.oneof(
  command(8, 'add', device),
  command(3, 'remove', device, fc.boolean()),
  command(6, 'load', driver),
  command(2, 'unload', driver),
  command(8, 'reload', driver),
  command(8, 'crash', driver, fc.boolean()),
  command(12, 'arm', driver, step, mishap),
  command(
    3,
    'listen',
    fc.constantFrom('fault', 'uevent', 'log'),
    fc.constantFrom('unload', 'reload'),
    driver,
  ),
  command(5, 'lose', anyDevice),
  command(2, 'bind', driver, anyDevice),
  command(2, 'unbind', driver, anyDevice),
  command(6, 'call', anyDevice, fc.constantFrom('once', 'again')),
  command(3, 'store', driver, fc.constant('drivers')),
  command(3, 'store', anyDevice, fc.constant('devices')),
  command(2, 'show', driver, fc.constant('drivers')),
  command(2, 'show', anyDevice, fc.constant('devices')),
  command(4, 'suspend'),
  command(4, 'resume'),
  command(2, 'quiesce'),
);
const rounds = fc.array(fc.array(commands, { minLength: 1, maxLength: 8 }), { maxLength: 8, size: 'max' });
const waits = fc.array(fc.nat(11), { minLength: 1, maxLength: 31, size: 'max' });
const ending = fc.tuple(fc.constantFrom('settle', 'close', 'shutdown'), fc.nat(25));
const REFUSALS = ['ENODEV', 'ENOENT', 'EEXIST', 'EBUSY', 'EAGAIN', 'EOWNERDEAD', 'EIO', 'ESHUTDOWN'];

async function run(rounds, waits, serial, [last, lastAfter]) {
  let turn = 0;
  async function pause() {
    const wait = waits[turn++ % waits.length];
    for (let i = 0; i < (wait < 8 ? wait : wait - 7); i++)
      await (wait < 8 ? undefined : new Promise(setImmediate));
  }
  const world = createWorld(serial, pause);
  const { core, bus, modules } = world;
  const problems = [];
  const note = (error) => problems.push(error.stack ?? String(error));
  const check = (error) =>
    (REFUSALS.includes(error.code) && !/cannot go from|two bindings/.test(error.message)) || note(error);
  process.on('warning', note);
  core.on('fault', ({ message }) => /cannot go from/.test(message) && note(message));
  const armed = [];
  const take = (name, step) => {
    const at = armed.findIndex((it) => it[0] === name && it[1] === step);
    return at === -1 ? undefined : armed.splice(at, 1)[0][2];
  };
  const push = modules.push.bind(modules);
  modules.push = (module) => {
    const { start } = module;
    module.start = async (services) => {
      const instance = await start(services);
      const { name } = instance.manifest;
      if (take(name, 'start')) {
        await instance.stop();
        throw new DriverError('EIO');
      }
      for (const step of ['init', 'exit', 'probe', 'remove', 'power', 'store', 'show', 'call']) {
        const real = instance[step].bind(instance);
        instance[step] = (...args) => {
          const what = take(name, step);
          if (what === 'refuse' && ['init', 'exit', 'probe'].includes(step) && !instance.ended)
            return pause().then(() => Promise.reject(new DriverError('EIO')));
          const result = real(...args);
          const die = () => instance.crash({ callback: step, moving: what === 'move' });
          if (what === 'crashAfter' && result) result.then(die, () => {});
          else if (what) void pause().then(die);
          return result;
        };
      }
      return instance;
    };
    return push(module);
  };
  const drivers = new Map();
  const handles = [];
  const extra = [];
  let calls = 0;
  const act = {
    add: async (name) => handles.push(await core.addDevice({ bus: 'toy', name, ...DEVICES[name] })),
    remove: (name, surprise) => core.device(name).remove({ surprise }),
    async load(name) {
      const restart = name !== 'frail' && (name === 'picky' ? { max: 3, withinMs: 20 } : { withinMs: 0 });
      drivers.set(
        name,
        await core.loadDriver(name, { restart, retry: { minMs: 1, maxMs: 2 }, timeoutMs: 600_000 }),
      );
      handles.push(drivers.get(name));
    },
    unload: (name) => drivers.get(name)?.unload(),
    reload: (name) => drivers.get(name)?.reload(),
    crash: (name, newest) =>
      modules
        .flatMap(({ instances }) => [...instances])
        [newest ? 'findLast' : 'find'](({ manifest, ended }) => manifest.name === name && !ended)
        ?.crash(),
    lose(name) {
      const { dev } = world.held.get(name) ?? {};
      if (!dev?.instance.ended) dev?.reprobe();
    },
    arm: (...args) => armed.push(args),
    listen(event, action, name) {
      const off = core.on(event, () => (off(), void extra.push(act[action](name)?.catch(check))));
    },
    bind: (driver, name) => core.sysfs.write(`/bus/toy/drivers/${driver}/bind`, name),
    unbind: (driver, name) => core.sysfs.write(`/bus/toy/drivers/${driver}/unbind`, name),
    call: (name, op) => core.device(name).call(op, ++calls),
    store: (name, folder) => core.sysfs.write(`/bus/toy/${folder}/${name}/level`, String(++calls)),
    show: (name, folder) => core.sysfs.read(`/bus/toy/${folder}/${name}/level`),
    suspend: () => core.suspend(),
    resume: () => core.resume(),
    quiesce: () => bus.lock.write(pause),
    async end() {
      for (let i = 0; i < lastAfter; i++) await pause();
      await core[last]();
    },
  };
  const all = [
    Object.keys(DRIVERS).map((it) => ['load', it]),
    ...Object.keys(DEVICES).flatMap((it) => (it === 'kid' ? [] : [[['add', it]]])),
    ...rounds.slice(0, -1),
    [...(rounds.at(-1) ?? []), ['end']],
  ];
  try {
    for (const round of all) {
      await Promise.all(
        round.map(([name, ...args]) =>
          pause()
            .then(() => act[name](...args))
            .catch(check),
        ),
      );
      await core.settle();
      expect([...problems, ...world.broken]).toEqual([]);
    }
    await Promise.all([core.close(), ...extra]);
    await core.settle();
    await new Promise(setImmediate);
    expect([...problems, ...world.broken]).toEqual([]);
    expect(world.held.size).toBe(0);
    expect(handles.filter(({ refCount }) => refCount !== 0).map(({ name }) => name)).toEqual([]);
    expect(modules.flatMap(({ instances }) => [...instances].filter(({ ended }) => !ended)).length).toBe(0);
    expect(bus.lock.isLocked).toBe(false);
  } finally {
    process.off('warning', note);
  }
}

const RELOAD_DURING_RECOVERY = [
  [
    [
      ['call', 'user', 'once'],
      ['crash', 'hub', false],
      ['arm', 'picky', 'init', 'crash'],
      ['add', 'clock'],
      ['arm', 'picky', 'power', 'refuse'],
      ['arm', 'picky', 'probe', 'crashAfter'],
      ['reload', 'picky'],
      ['reload', 'picky'],
    ],
    [['add', 'clock']],
  ],
  [1, 0, 1, 0, 4, 11, 8, 2, 10, 2, 2, 10, 7, 2, 9, 10, 0, 5, 3, 2, 6, 9, 1, 11, 2, 7, 7, 9, 1, 8, 0],
  false,
  ['shutdown', 23],
];

test('no mishap makes a transition throw, a promise hang or a count stay', {
  tags: 'slow',
  timeout: 3_600_000,
}, async () => {
  await fc.assert(fc.asyncProperty(rounds, waits, fc.boolean(), ending, run), {
    seed: Number(process.env.MODEL_SEED ?? 5),
    numRuns: Number(process.env.MODEL_RUNS ?? 400),
    // No deadline is that near, so a wait that only a deadline would end fails the run.
    timeout: 20_000,
    examples: [RELOAD_DURING_RECOVERY],
  });
});
