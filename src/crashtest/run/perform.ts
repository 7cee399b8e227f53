/** What each verb of a step does to the core. */
import type { Device, Driver } from '../../core/api.ts';
import { nodeOf } from '../../core/handles.ts';
import { findGrowth } from './growth.ts';
import type { Violation } from '../protocol.ts';
import type { TestContext } from './test-context.ts';
import type { Fixture } from './fixture.ts';
import { ODD_TEXTS, type Step, WAIT_MS } from '../plan/steps.ts';
import type { AgentClient } from './instrumented-driver.ts';

/** What a step needs of its trial. */
export interface TrialState {
  readonly context: TestContext;
  readonly fixture: Fixture;
  readonly agent: AgentClient;
  readonly driver: Driver | undefined;
  asleep: boolean;
  over: boolean;
  load(step: Step): Promise<void>;
}

export interface StepResult {
  /** A call or a read gave something. */
  readonly gave?: boolean;
  /** For a `wait`: the devices that kept emitting events. */
  readonly emitting?: readonly string[];
  /** What the step itself found. */
  readonly violation?: Violation | undefined;
}

export async function perform(trial: TrialState, step: Step): Promise<StepResult | 'skipped'> {
  const { fixture, agent, context, driver } = trial;
  const { core } = fixture;
  const { verb, device: index = -1, name = '' } = step;
  const bound = fixture.isBound(index) ? fixture.device(index) : undefined;
  const done = (work: Promise<unknown> | undefined) => work?.then(() => ({})) ?? 'skipped';
  switch (verb) {
    case 'load':
      return driver ? 'skipped' : done(trial.load(step));
    case 'unload':
    case 'shutdown':
      trial.over = true;
      return done(verb === 'unload' ? driver?.unload() : core.shutdown());
    case 'suspend':
      if (trial.asleep) return 'skipped';
      await core.suspend({ event: name === 'freeze' || name === 'hibernate' ? name : 'suspend' });
      trial.asleep = true;
      return {};
    case 'resume':
      trial.asleep = false;
      return done(core.resume());
    case 'wait':
      return wait(trial);
    case 'probe':
    case 'cycle': {
      if (bound || trial.asleep || fixture.targets[index] === undefined) return 'skipped';
      const device = await fixture.replug(index);
      trial.over ||= !device;
      if (!device) return 'skipped';
      if (verb === 'cycle') return { violation: await findGrowth(trial, device) };
      await fixture.bind(device);
      return done(core.settle());
    }
    case 'unbind':
      return bound ? quiesced(bound, fixture.unbind(bound)) : 'skipped';
    case 'remove':
      if (!fixture.isReplaceable(index)) return perform(trial, { ...step, verb: 'unbind' });
      return bound ? quiesced(bound, bound.remove()) : done(fixture.device(index)?.remove());
    case 'unplug':
      return done(fixture.device(index)?.remove({ surprise: true }));
    case 'interrupt':
      return done(bound && agent.ask('interrupt', bound.name));
    case 'call':
      return bound
        ? { gave: ((await bound.call(name, ...context.argumentsOf(step))) ?? null) !== null }
        : 'skipped';
    case 'read':
    case 'write': {
      if (step.device !== undefined && !bound) return 'skipped';
      const path = `${bound?.path ?? fixture.driverFolder}/${name}`;
      if (verb === 'read') return { gave: (await core.sysfs.read(path)) !== '' };
      const text = ODD_TEXTS[step.value ?? ''] ?? step.value ?? '';
      return done(
        core.sysfs.write(path, step.value === 'same' ? await core.sysfs.read(path).catch(() => text) : text),
      );
    }
  }
}

/** Waits for `unbinding`, and then asks the device's model whether the driver left the device running. */
async function quiesced(device: Device, unbinding: Promise<void>): Promise<StepResult> {
  const hardware = nodeOf(device)?.spec.hardware;
  await unbinding;
  const running = hardware?.running?.();
  if (running === undefined) return {};
  const message = `the device is left running after remove: ${running}`;
  return { violation: { kind: 'contract', rule: 'running', message, callback: 'remove' } };
}

async function wait({ fixture, agent }: TrialState): Promise<StepResult> {
  const counts = new Map<string, number>();
  const stop = fixture.core.on('event', ({ device }) =>
    counts.set(device.name, (counts.get(device.name) ?? 0) + 1),
  );
  await agent.ask('advance', WAIT_MS);
  stop();
  return { emitting: [...counts].filter(([, count]) => count > 1).map(([name]) => name) };
}
