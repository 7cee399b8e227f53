/**
 * One bound device's sleep, and what becomes of it when its driver restarts.
 *
 * The core remembers which phases the device has passed and not yet undone. A new worker finds the device awake, as
 * after any probe, so those phases are run on it again, in the system's orders: it is probed and prepared after all
 * that it depends on, and suspended after the same driver's devices that depend on it. Until those have been probed it
 * has to stay awake to answer them. Its suspend is then pending: consumers may call it, and the host's requests wait.
 * A system suspend or resume that meets a restart waits for the device to serve again, and a resume cancels a pending
 * suspend instead of running a callback.
 */
import { setTimeout as delay } from 'node:timers/promises';
import type { SleepState } from '../../base/device-types.ts';
import { codeOf, DriverError, detailsOf, messageOf } from '../../base/errors.ts';
import type { Attachment } from '../bind/attachment.ts';
import type { Binding } from '../bind/binding.ts';
import type { PowerPhase } from '../driver-interface.ts';
import { admit } from '../io/request-gate.ts';
import type { Generation } from '../lifecycle/generation.ts';
import { inDependencyOrder, reachable } from './order.ts';

const PREPARE_RETRY_MS = 10;
const UNDOES = { resume: 'suspend', complete: 'prepare' } as const;
type DownPhase = (typeof UNDOES)[keyof typeof UNDOES];

export class DevicePower {
  readonly #binding: Binding;
  /**
   * The phases that have run and have not been undone. They are kept apart, and not as one state, since either can fail
   * when it is run again after a restart: the device then gets the inverse of the other alone.
   */
  readonly #passed: { [Phase in DownPhase]?: SleepState | undefined } = {};
  /** The attachment whose suspend is pending. */
  #keptAwake: Attachment | undefined;

  constructor(binding: Binding) {
    this.#binding = binding;
  }

  get suspendPending(): boolean {
    return this.#keptAwake?.attached === true;
  }

  /** The bindings of all the devices that it depends on, however indirectly. Unset while it is awake. */
  get sleepDependencies(): (Binding | undefined)[] | undefined {
    if (!this.#passed.prepare && !this.#passed.suspend) return undefined;
    return [...reachable(this.#binding.device, 'dependencies')].map(({ binding }) => binding);
  }

  async prepare(state: SleepState): Promise<void> {
    const deadline = performance.now() + this.#binding.driver.policy.timeoutMs;
    for (;;) {
      try {
        return await this.#goDown('prepare', state);
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN' || performance.now() > deadline) throw error;
        await delay(PREPARE_RETRY_MS);
      }
    }
  }

  suspend(state: SleepState): Promise<void> {
    return this.#goDown('suspend', state);
  }

  resume(): Promise<void> {
    return this.#goUp('resume');
  }

  complete(): Promise<void> {
    return this.#goUp('complete');
  }

  /** Puts a device that has just been probed again back to sleep. The caller holds the device's mutex. */
  async restore(attachment: Attachment): Promise<void> {
    await this.#repeat(attachment, 'prepare');
    const mustWait = this.#passed.suspend !== undefined && this.#hasOwnDependent();
    this.#keptAwake = mustWait ? attachment : undefined;
    if (!mustWait) await this.#repeat(attachment, 'suspend');
  }

  /** Runs the pending suspends of a generation that has probed all its devices. */
  static async resuspend(generation: Generation): Promise<void> {
    if (![...generation.attachments.values()].some(({ binding }) => binding.power.suspendPending)) return;
    await inDependencyOrder(generation.model.devices.all, 'down', async ({ binding, mutex }) => {
      const attachment = binding?.attachment;
      if (!binding?.power.suspendPending || attachment?.generation !== generation) return;
      await mutex.runExclusive(async () => {
        // A resume may have got the mutex first.
        if (!binding.power.suspendPending || !generation.isOpen || binding.teardown) return;
        await binding.power.#repeat(attachment, 'suspend');
        binding.power.#endPending();
      });
    });
  }

  async #goDown(phase: DownPhase, state: SleepState): Promise<void> {
    try {
      await this.#whenServing(phase, async (attachment) => {
        await attachment.callPower(phase, state);
        this.#passed[phase] = state;
      });
    } catch (cause) {
      const details = detailsOf(cause);
      throw new DriverError(codeOf(cause), this.#failureText(phase, cause), { cause, details });
    }
  }

  /** A failure on the way up is logged and stops nothing. */
  async #goUp(phase: keyof typeof UNDOES): Promise<void> {
    const { device, driver } = this.#binding;
    try {
      await this.#whenServing(phase, async (attachment) => {
        const state = this.#passed[UNDOES[phase]];
        // Cleared first: if the driver dies here, the next generation's probe leaves the device awake.
        this.#passed[UNDOES[phase]] = undefined;
        if (this.suspendPending && phase === 'resume') this.#endPending();
        else if (state) await attachment.callPower(phase, state);
      });
    } catch (error) {
      device.model.log('error', this.#failureText(phase, error), driver, device);
      await this.#binding.steady();
    }
  }

  /** Runs `section` under the device's mutex once no restart is in the way, unless the binding ends first. */
  async #whenServing(phase: PowerPhase, section: (attachment: Attachment) => Promise<void>): Promise<void> {
    const binding = this.#binding;
    const { driver, device } = binding;
    // The restart may be probing dependents that had been suspended, and they must be asleep again before this one.
    const awaitsDriver = () =>
      phase === 'suspend' && driver.supervisor.state === 'restarting' && driver.registered;
    for (let done = false; !done; ) {
      await binding.steady();
      if (awaitsDriver()) await driver.supervisor.steady();
      // The phase waits for the unbind, since this device's `remove` may call suppliers that would be suspended next.
      if (binding.teardown) return binding.teardown;
      done = await device.mutex.runExclusive(async () => {
        const attachment = admit(binding, 'core');
        if (typeof attachment === 'string' || awaitsDriver()) return false;
        await section(attachment);
        return true;
      });
    }
  }

  /** Runs a phase again if the device had passed it. The caller holds the device's mutex. */
  async #repeat(attachment: Attachment, phase: DownPhase): Promise<void> {
    const { generation } = attachment;
    const state = this.#passed[phase];
    try {
      if (state && attachment.attached) await attachment.callPower(phase, state);
    } catch (error) {
      if (generation.dead) return;
      this.#passed[phase] = undefined;
      generation.log('warn', `${phase} failed after a restart: ${messageOf(error)}`, this.#binding);
    }
  }

  #endPending(): void {
    this.#keptAwake = undefined;
    this.#binding.driver.gate.review(this.#binding);
  }

  /** Whether the same driver has a device that depends on this one, however indirectly. */
  #hasOwnDependent(): boolean {
    const { device, driver } = this.#binding;
    for (const { binding } of reachable(device, 'dependents')) if (binding?.driver === driver) return true;
    return false;
  }

  #failureText(phase: PowerPhase, error: unknown): string {
    const { device, driver } = this.#binding;
    return `${phase} of '${device.name}' by driver '${driver.name}' failed: ${messageOf(error)}`;
  }
}
