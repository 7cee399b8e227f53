/** What each verb of a step does to the core. */
import type { Device, Driver } from '../../core/api.ts';
import { nodeOf } from '../../core/handles.ts';
import { findGrowth } from './growth.ts';
import type { Sighting } from '../protocol.ts';
import type { Rig } from './test-context.ts';
import type { Stage } from './fixture.ts';
import { ODD_TEXTS, type Step, WAIT_MS } from '../plan/steps.ts';
import type { Agent } from './instrumented-driver.ts';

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
  readonly sighting?: Sighting | undefined;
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
      if (verb === 'cycle') return { sighting: await findGrowth(scene, device) };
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
