import { DriverError } from '../../base/errors.ts';
import type { DeviceNode } from '../model/device.ts';
import type { Quota } from '../model/quota.ts';

/**
 * What a driver is given back for one device. A binding holds it through restarts, and the `Retrier` from a binding
 * that was lost to the next. It is counted by reference, so that its checkpoint is charged for as long as it is kept.
 */
export class SavedState {
  /** The last text stored to each readable attribute, oldest first. Only `AttributeSet` writes it. */
  readonly stored = new Map<string, string>();
  /** By qualified name. One that has gone stays, to keep its handle's slot. Only `Children` writes it. */
  readonly children = new Map<string, DeviceNode>();
  readonly #quota: Quota;
  #checkpoint: unknown;
  #bytes = 0;
  #holders = 0;

  constructor(quota: Quota) {
    this.#quota = quota;
  }

  get checkpoint(): unknown {
    return this.#checkpoint;
  }

  setCheckpoint(state: unknown, bytes: number): void {
    const quota = this.#quota;
    if (!quota.fits(bytes - this.#bytes)) {
      throw new DriverError('ENOSPC', `a driver's checkpoints may take ${quota.limit >> 20} MB in all`);
    }
    quota.charge(bytes - this.#bytes);
    this.#checkpoint = state;
    this.#bytes = bytes;
  }

  retain(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders === 0) this.setCheckpoint(undefined, 0);
  }
}
