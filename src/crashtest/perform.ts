/** What each verb of a step does to the core. */
import type { Device, Driver } from '../core/api.ts';
import { nodeOf } from '../core/handles.ts';
import type { MemoryUse, Sighting } from './protocol.ts';
import type { Rig } from './rig.ts';
import type { Stage } from './stage.ts';
import { ODD_TEXTS, type Step, WAIT_MS } from './steps.ts';
import type { Agent } from './watched-driver.ts';

/** Cycles in one measured window, and the growth in each of all windows that counts as a leak. */
const CYCLES = 12;
const WINDOWS = 3;
const LEAK_BYTES_A_CYCLE = 4096;
/** At this rate there is no doubt, and whole windows would run the driver out of memory. */
const FLAGRANT_BYTES_A_CYCLE = 1 << 19;
const WATCHED_CYCLES = 3;
const CALLS_A_CYCLE = 6;

/** What a step needs of its trial. */
export interface Scene {
  readonly rig: Rig;
  readonly stage: Stage;
  readonly agent: Agent;
  readonly driver: Driver | undefined;
  asleep: boolean;
  over: boolean;
  load(step: Step): Promise<void>;
}

export interface Performance {
  /** A call or a read gave something. */
  readonly gave?: boolean;
  /** For a `wait`: the devices that kept emitting events. */
  readonly emitting?: readonly string[];
  /** What the step itself found. */
  readonly sighting?: Sighting;
}

export async function perform(scene: Scene, step: Step): Promise<Performance | 'skipped'> {
  const { stage, agent, rig, driver } = scene;
  const { core } = stage;
  const { verb, device: index = -1, name = '' } = step;
  const bound = stage.isBound(index) ? stage.device(index) : undefined;
  const done = (work: Promise<unknown> | undefined) => work?.then(() => ({})) ?? 'skipped';
  switch (verb) {
    case 'load':
      return driver ? 'skipped' : done(scene.load(step));
    case 'unload':
    case 'shutdown':
      scene.over = true;
      return done(verb === 'unload' ? driver?.unload() : core.shutdown());
    case 'suspend':
      if (scene.asleep) return 'skipped';
      await core.suspend({ event: name === 'freeze' || name === 'hibernate' ? name : 'suspend' });
      scene.asleep = true;
      return {};
    case 'resume':
      scene.asleep = false;
      return done(core.resume());
    case 'wait':
      return wait(scene);
    case 'probe':
    case 'cycle': {
      if (bound || scene.asleep || stage.targets[index] === undefined) return 'skipped';
      const device = await stage.replug(index);
      scene.over ||= !device;
      if (!device) return 'skipped';
      if (verb === 'cycle') return cycle(scene, device);
      await stage.bind(device);
      return done(core.settle());
    }
    case 'unbind':
      return bound ? quiesced(bound, stage.unbind(bound)) : 'skipped';
    case 'remove':
      if (!stage.isReplaceable(index)) return perform(scene, { ...step, verb: 'unbind' });
      return bound ? quiesced(bound, bound.remove()) : done(stage.device(index)?.remove());
    case 'unplug':
      return done(stage.device(index)?.remove({ surprise: true }));
    case 'interrupt':
      return done(bound && agent.ask('interrupt', bound.name));
    case 'call':
      return bound
        ? { gave: ((await bound.call(name, ...rig.argumentsOf(step))) ?? null) !== null }
        : 'skipped';
    case 'read':
    case 'write': {
      if (step.device !== undefined && !bound) return 'skipped';
      const path = `${bound?.path ?? stage.driverFolder}/${name}`;
      if (verb === 'read') return { gave: (await core.sysfs.read(path)) !== '' };
      const text = ODD_TEXTS[step.value ?? ''] ?? step.value ?? '';
      return done(
        core.sysfs.write(path, step.value === 'same' ? await core.sysfs.read(path).catch(() => text) : text),
      );
    }
  }
}

async function quiesced(device: Device, unbinding: Promise<void>): Promise<Performance> {
  const hardware = nodeOf(device)?.spec.hardware;
  await unbinding;
  const running = hardware?.running?.();
  if (running === undefined) return {};
  const message = `the device is left running after remove: ${running}`;
  return { sighting: { kind: 'contract', rule: 'running', message, callback: 'remove' } };
}

async function wait({ stage, agent }: Scene): Promise<Performance> {
  const counts = new Map<string, number>();
  const stop = stage.core.on('event', ({ device }) =>
    counts.set(device.name, (counts.get(device.name) ?? 0) + 1),
  );
  await agent.ask('advance', WAIT_MS);
  stop();
  return { emitting: [...counts].filter(([, count]) => count > 1).map(([name]) => name) };
}

/** Binds and unbinds `device` again and again, and sees whether the driver's memory keeps growing. */
async function cycle({ stage, agent, rig }: Scene, device: Device): Promise<Performance> {
  const calls = [...rig.workingCalls.values()].slice(0, CALLS_A_CYCLE);
  const run = async (cycles: number): Promise<MemoryUse> => {
    for (let i = 0; i < cycles; i++) {
      await stage.bind(device);
      for (const call of calls) await device.call(call.name ?? '', ...rig.argumentsOf(call)).catch(() => {});
      await stage.core.suspend().catch(() => {});
      await stage.core.resume();
      await stage.unbind(device);
    }
    // A timeout that has yet to end holds on to its device.
    await agent.ask('advance', WAIT_MS);
    return agent.ask('measure');
  };
  /** The least growth a cycle over all windows; it stops at the first window in which nothing grows. */
  const growth = async (cycles: number, bytesThatCount: number) => {
    let [last, bytes, keepsDevices] = [await run(cycles), Infinity, true];
    for (let window = 0; window < WINDOWS; window++) {
      const next = await run(cycles);
      bytes = Math.min(bytes, (next.bytes - last.bytes) / cycles);
      keepsDevices &&= next.devices - last.devices >= cycles;
      if (bytes < bytesThatCount && !(keepsDevices && cycles > 1)) return undefined;
      last = next;
    }
    return bytes < bytesThatCount ? "each removed device's object stays reachable" : sizeOf(bytes);
  };
  const amount = (await growth(1, FLAGRANT_BYTES_A_CYCLE)) ?? (await growth(CYCLES, LEAK_BYTES_A_CYCLE));
  if (amount === undefined) return {};
  await agent.ask('watchGrowth');
  await run(WATCHED_CYCLES);
  const stack = await agent.ask('grownAt', WATCHED_CYCLES);
  const message = `memory grows with each cycle of probe and remove: ${amount}`;
  return { sighting: { kind: 'leak', rule: 'memory', message, stack, callback: 'probe' } };
}

/** To the nearest power of four, so that one leak reads the same in every run. */
function sizeOf(bytes: number): string {
  const kilobytes = 4 ** Math.round(Math.log2(bytes / 1024) / 2);
  return `in the order of ${kilobytes < 1024 ? `${kilobytes} kB` : `${kilobytes / 1024} MB`} a cycle`;
}
