/**
 * Notices that a driver has lost its link to a device which still counts as bound.
 *
 * The driver may say so itself, with `dev.reprobe`. If it has a `check`, that runs every `checkMs`, and at once after
 * several calls in a row have timed out; its failure or timeout means the same. Neither is a fault. Only a device that
 * is serving is taken down: a loss during a probe counts when that has succeeded, and one during `remove` is the
 * driver closing its own connection.
 */
import { describeFailure } from './unbound-reason.ts';
import type { DriverError } from '../../base/errors.ts';
import { admit } from '../io/request-gate.ts';
import type { Attachment } from './attachment.ts';

const TIMEOUTS_IN_A_ROW = 3;

export class LinkMonitor {
  readonly #attachment: Attachment;
  #timeouts = 0;
  /** Unset while a `check` runs, and for a driver that has none. */
  #timer: NodeJS.Timeout | undefined;
  #lostBeforeServing: string | undefined;

  constructor(attachment: Attachment) {
    this.#attachment = attachment;
  }

  /** The attachment has begun to serve. */
  start(): void {
    const [reason, { binding, instance }] = [this.#lostBeforeServing, this.#attachment];
    // A later tick, so that the bind is announced before the loss.
    if (reason !== undefined)
      binding.device.model.background(Promise.resolve().then(() => this.lost(reason)));
    else if (instance.manifest.callbacks.includes('check')) this.#schedule();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  lost(reason: string): void {
    const { binding, serving } = this.#attachment;
    const { model } = binding.device;
    // Its `shutdown`, and those of its consumers, are on their way.
    if (model.power.stopping) return;
    if (!serving) this.#lostBeforeServing ??= reason;
    // Otherwise a reload or an unbind is taking it down anyway.
    else if (admit(binding, 'core') === this.#attachment)
      model.background(model.prober.handOver(binding, reason));
  }

  /** A call has ended, with `error` if it failed. */
  answered(error?: DriverError): void {
    if (error?.code !== 'ETIMEDOUT') this.#timeouts = 0;
    else if (++this.#timeouts === TIMEOUTS_IN_A_ROW) this.#suspect();
  }

  #suspect(): void {
    const { generation, binding, instance } = this.#attachment;
    const hasCheck = instance.manifest.callbacks.includes('check');
    const advice = hasCheck ? '' : '; a driver with `check` or `dev.reprobe` would be probed again';
    generation.log('warn', `${TIMEOUTS_IN_A_ROW} calls in a row have timed out${advice}`, binding);
    if (this.#timer) void this.#check();
  }

  #schedule(): void {
    this.#timer = setTimeout(
      () => void this.#check(),
      this.#attachment.binding.driver.policy.checkMs,
    ).unref();
  }

  async #check(): Promise<void> {
    const attachment = this.#attachment;
    const { binding, instance, id } = attachment;
    const { model, mutex } = binding.device;
    this.stop();
    await mutex.runExclusive(async () => {
      if (model.power.state !== 'awake' || admit(binding, 'core') !== attachment) return;
      await instance
        .check(id)
        .catch((error: DriverError) => this.lost(`check failed with ${describeFailure(error)}`));
    });
    if (attachment.serving) this.#schedule();
  }
}
