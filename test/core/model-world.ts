/** A small board for the model test, whose drivers note every rule that the core breaks towards them. */
import { DriverError } from 'drivercore';
import { createRuntime } from '../../src/runtime/index.ts';
import { threadlessModule } from './threadless.ts';

export const DEVICES = {
  clock: { kind: 'plain' },
  hub: { kind: 'hub' },
  port: { kind: 'either', parent: 'hub' },
  user: { kind: 'either', suppliers: ['clock'] },
  top: { kind: 'plain', suppliers: ['user', 'kid'] },
  shy: { kind: 'shy' },
  /** Added by the driver of `hub`. */
  kid: { kind: 'either', parent: 'hub' },
};

/** `picky` refuses `port`, `shy` defers until `clock` is bound, and `frail` is never restarted. */
export const DRIVERS = { picky: ['plain', 'either'], frail: ['either'], hub: ['hub'], shy: ['shy'] };
export const accepts = (driver, device) =>
  DRIVERS[driver].includes(DEVICES[device].kind) && !(driver === 'picky' && device === 'port');

export function createWorld(serial, pause) {
  const broken = [];
  const insist = (holds, rule) => holds || broken.push(rule);
  /** What the drivers believe: each device that a live generation has probed, with its power state. */
  const held = new Map();
  const busy = new Map();
  const ran = new Map();
  const modules = [];
  let asked = 0;
  const world = { broken, held, ran, modules, refuseSuspend: false, opsRunning: 0 };

  const boundNow = (name) => core.devices.some((device) => device.name === name && device.driver);

  const callback = (name, work) => async (dev) => {
    const alive = () => !dev.instance.ended;
    insist(bus.lock.isLocked, `${name} of ${dev.name} without the bus's rwsem`);
    const others = [...busy].filter(
      ([other]) => !other.instance.ended && (serial || other.name === dev.name),
    );
    insist(others.length === 0, `${name} of ${dev.name} overlaps ${others[0]?.[1]}`);
    insist((held.get(dev.name)?.dev === dev) === (name !== 'probe'), `${name} of ${dev.name} out of turn`);
    busy.set(dev, name);
    try {
      const finish = await work(dev, held.get(dev.name));
      await pause();
      if (alive()) finish?.();
    } finally {
      busy.delete(dev);
    }
  };
  const step = (name, from, to) =>
    callback(name, (dev, state) => {
      insist(state?.power === from, `${name} of ${dev.name} when it is ${state?.power}`);
      if (name === 'suspend' && dev.name === 'clock' && world.refuseSuspend) throw new DriverError('EBUSY');
      return () => (state.power = to);
    });

  /** Calls each supplier, which calls its own. A timeout would mean that some wait had no other end. */
  async function askSuppliers(dev) {
    for (const supplier of DEVICES[dev.name].suppliers ?? []) {
      await dev.ask(supplier, `asked ${++asked}`).catch((error) => {
        insist(error.code !== 'ETIMEDOUT', `${dev.name} waited in vain for ${supplier}`);
      });
    }
  }

  const script = {
    pause,
    probe: callback('probe', async (dev) => {
      const driver = dev.instance.manifest.name;
      insist(!held.has(dev.name), `${dev.name} has two drivers`);
      for (const supplier of DEVICES[dev.name].suppliers ?? []) {
        insist(
          core.devices.some(({ name }) => name === supplier),
          `${dev.name} probed without ${supplier}`,
        );
      }
      const early = driver === 'shy' && !boundNow('clock');
      if (driver === 'hub') await dev.addChild({ bus: 'toy', name: 'kid', kind: DEVICES.kid.kind });
      await askSuppliers(dev);
      await pause();
      if (early) throw new DriverError('EPROBE_DEFER');
      if (!accepts(driver, dev.name)) throw new DriverError('ENODEV');
      return () => held.set(dev.name, { dev, driver, power: 'awake' });
    }),
    remove: callback('remove', (dev) => () => held.delete(dev.name)),
    prepare: step('prepare', 'awake', 'prepared'),
    suspend: step('suspend', 'prepared', 'suspended'),
    resume: step('resume', 'suspended', 'prepared'),
    complete: step('complete', 'prepared', 'awake'),
    async call(dev, op, token) {
      insist(dev && held.get(dev.name)?.dev === dev, `${op} reached a device that is not probed`);
      ran.set(token, (ran.get(token) ?? 0) + 1);
      insist(ran.get(token) <= (op === 'once' ? 1 : 2), `${op} ran ${ran.get(token)} times`);
      world.opsRunning++;
      await pause();
      if (!dev.instance.ended) await askSuppliers(dev);
      world.opsRunning--;
    },
    attribute(dev) {
      insist(dev && held.get(dev.name)?.dev === dev, 'an attribute was used on a device that is not probed');
    },
    ended(instance, crashed) {
      for (const [name, { dev }] of held) {
        if (dev.instance !== instance) continue;
        insist(crashed, `${name} was probed, and got neither remove nor a fault`);
        held.delete(name);
      }
    },
  };

  const core = createRuntime({
    async openModule(name) {
      modules.push(
        threadlessModule({ name, bus: 'toy', idTable: DRIVERS[name].map((kind) => ({ kind })) }, script),
      );
      return modules.at(-1);
    },
  });
  const bus = core.registerBus({
    name: 'toy',
    serial,
    match: (device, { idTable }) => idTable.find(({ kind }) => kind === device.kind),
    modalias: ({ kind }) => `toy:${String(kind)}`,
    aliases: ({ idTable }) => idTable.map(({ kind }) => `toy:${String(kind)}`),
  });
  return Object.assign(world, { core, bus });
}
