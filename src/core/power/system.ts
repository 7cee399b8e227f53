/** System sleep and shutdown. */
import { setTimeout as delay } from 'node:timers/promises';
import { Mutex } from 'async-mutex';
import type { SleepState } from '../../base/device-types.ts';
import { codeOf, DriverError, detailsOf, messageOf } from '../../base/errors.ts';
import type { Attachment, Binding } from '../bind/binding.ts';
import { runPowerCallback } from '../bind/callback.ts';
import { settleSuspend } from '../io/calls.ts';
import type { Model } from '../model.ts';
import { inDependencyOrder } from './order.ts';
import type { PowerPhase } from '../driver-interface.ts';
import { releaseHeldBack, retryDeferred } from '../bind/prober.ts';
import { unbind } from '../bind/unbind.ts';

const PREPARE_RETRY_MS = 10;

export class Power {
  readonly #model: Model;
  /** One transition at a time. */
  readonly #transition = new Mutex();

  constructor(model: Model) {
    this.#model = model;
  }

  suspend(state: SleepState): Promise<void> {
    return this.#transition.runExclusive(async () => {
      const model = this.#model;
      if (model.phase === 'shut-down') throw new DriverError('ESHUTDOWN', 'the system has been shut down');
      if (model.phase === 'asleep') return;
      model.phase = 'asleep';
      await model.probes.idle();
      try {
        await this.#each('up', (binding) => prepare(binding, state));
        await this.#each('down', (binding) => descend(binding, 'suspend', state));
      } catch (error) {
        await this.#wake();
        throw error;
      }
    });
  }

  resume(): Promise<void> {
    return this.#transition.runExclusive(async () => {
      if (this.#model.phase === 'asleep') await this.#wake();
    });
  }

  shutdown(): Promise<void> {
    return this.#transition.runExclusive(async () => {
      this.#model.phase = 'shut-down';
      await this.#model.probes.idle();
      await this.#each('down', async (binding) => {
        await binding.steady();
        await unbind(binding, 'shutdown');
      });
    });
  }

  /** Gives each device the inverse of just the phases that it passed, so it is also the rollback. */
  async #wake(): Promise<void> {
    const model = this.#model;
    await this.#each('up', (binding) => ascend(binding, 'resume'));
    await this.#each('down', (binding) => ascend(binding, 'complete'));
    // `close` may have come meanwhile.
    if (model.phase !== 'asleep') return;
    model.phase = 'awake';
    releaseHeldBack(model);
    retryDeferred(model);
  }

  #each(direction: 'up' | 'down', step: (binding: Binding) => Promise<void>): Promise<void> {
    return inDependencyOrder(this.#model.devices.all, direction, async ({ binding }) => {
      if (binding) await step(binding);
    });
  }
}

/** The field of a binding that says it has passed a phase and not yet its inverse. */
const MARK = {
  prepare: 'prepared',
  complete: 'prepared',
  suspend: 'suspended',
  resume: 'suspended',
} as const;

/** Runs `section` under the device's mutex once no restart is in the way, unless the binding ends first. */
async function whenServing(
  binding: Binding,
  phase: PowerPhase,
  section: (attachment: Attachment) => Promise<void>,
): Promise<void> {
  const { driver } = binding;
  // Its dependents that had gone to sleep are being probed again, and have to be asleep again first.
  const awaitsDriver = () => phase === 'suspend' && driver.state === 'restarting' && driver.registered;
  for (let done = false; !done; ) {
    await binding.steady();
    if (awaitsDriver()) await driver.steady();
    // Its `remove` may still use the devices that come after it.
    if (binding.teardown) return binding.teardown;
    done = await binding.device.mutex.runExclusive(async () => {
      const attachment = binding.teardown || awaitsDriver() ? undefined : binding.server;
      if (attachment) await section(attachment);
      return attachment !== undefined;
    });
  }
}

async function prepare(binding: Binding, state: SleepState): Promise<void> {
  const deadline = performance.now() + binding.driver.policy.timeoutMs;
  for (;;) {
    try {
      return await descend(binding, 'prepare', state);
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN' || performance.now() > deadline) throw error;
      await delay(PREPARE_RETRY_MS);
    }
  }
}

async function descend(binding: Binding, phase: 'prepare' | 'suspend', state: SleepState): Promise<void> {
  try {
    await whenServing(binding, phase, async (attachment) => {
      await runPowerCallback(attachment, phase, state);
      binding[MARK[phase]] = state;
    });
  } catch (cause) {
    throw new DriverError(codeOf(cause), failureText(binding, phase, cause), {
      cause,
      details: detailsOf(cause),
    });
  }
}

/** A failure on the way up is logged and stops nothing. */
async function ascend(binding: Binding, phase: 'resume' | 'complete'): Promise<void> {
  try {
    await whenServing(binding, phase, async (attachment) => {
      const state = binding[MARK[phase]];
      // Cleared first: if the driver dies here, the next generation's probe leaves the device awake.
      binding[MARK[phase]] = undefined;
      if (attachment.owesSuspend && phase === 'resume') settleSuspend(attachment);
      else if (state) await runPowerCallback(attachment, phase, state);
    });
  } catch (error) {
    binding.device.model.log('error', failureText(binding, phase, error), binding.driver, binding.device);
    await binding.steady();
  }
}

function failureText({ device, driver }: Binding, phase: PowerPhase, error: unknown): string {
  return `${phase} of '${device.name}' by driver '${driver.name}' failed: ${messageOf(error)}`;
}
