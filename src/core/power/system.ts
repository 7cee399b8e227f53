/**
 * System sleep and shutdown.
 *
 * Going down has two phases: `prepare` runs from parents and suppliers outwards, and `suspend` in the reverse order.
 * Waking undoes them with `resume` and `complete`. Each phase ends on every device before the next begins. A device
 * gets the inverse of just the phases that it passed, so waking is also the rollback of a suspend that failed. No probe
 * starts unless the system is awake. `DevicePower` runs a phase on one device.
 */
import { Mutex } from 'async-mutex';
import type { SleepState } from '../../base/device-types.ts';
import { DriverError } from '../../base/errors.ts';
import type { Binding } from '../bind/binding.ts';
import type { Model } from '../model.ts';
import { type Transitions, transition } from '../transition.ts';
import { inDependencyOrder } from './order.ts';

type State = 'awake' | 'asleep' | 'shut-down';

const NEXT: Transitions<State> = {
  awake: ['asleep', 'shut-down'],
  // From the start of a suspend to the end of the resume.
  asleep: ['awake', 'shut-down'],
  'shut-down': ['shut-down'],
};

export class SystemPower {
  readonly #model: Model;
  readonly #oneAtATime = new Mutex();
  #state: State = 'awake';
  #stopping = false;

  constructor(model: Model) {
    this.#model = model;
  }

  get state(): State {
    return this.#state;
  }

  suspend(state: SleepState): Promise<void> {
    return this.#oneAtATime.runExclusive(async () => {
      if (this.#state === 'shut-down') throw new DriverError('ESHUTDOWN', 'the system has been shut down');
      if (this.#state === 'asleep') return;
      this.#enter('asleep');
      await this.#model.prober.waitForProbes();
      try {
        await this.#each('up', ({ power }) => power.prepare(state));
        await this.#each('down', ({ power }) => power.suspend(state));
      } catch (error) {
        await this.#wake();
        throw error;
      }
    });
  }

  resume(): Promise<void> {
    return this.#oneAtATime.runExclusive(async () => {
      if (this.#state === 'asleep') await this.#wake();
    });
  }

  /** `shutdown` has been called, though it may still wait for a suspend or a resume. */
  get stopping(): boolean {
    return this.#stopping;
  }

  shutdown(): Promise<void> {
    this.#stopping = true;
    for (const { supervisor } of this.#model.drivers) supervisor.skipBackoff();
    return this.#oneAtATime.runExclusive(async () => {
      this.#enter('shut-down');
      await this.#each('down', (binding) => binding.shutDown());
    });
  }

  /** Stops all probing for good, without waiting for a suspend or a resume that is under way. */
  halt(): void {
    this.#enter('shut-down');
  }

  async #wake(): Promise<void> {
    await this.#each('up', ({ power }) => power.resume());
    await this.#each('down', ({ power }) => power.complete());
    // `halt` may have come meanwhile.
    if (this.#state !== 'asleep') return;
    this.#enter('awake');
    this.#model.prober.unblockProbing();
  }

  #each(direction: 'up' | 'down', step: (binding: Binding) => Promise<void>): Promise<void> {
    return inDependencyOrder(this.#model.devices.all, direction, async ({ binding }) => {
      if (binding) await step(binding);
    });
  }

  #enter(state: State): void {
    this.#state = transition(NEXT, this.#state, state);
  }
}
