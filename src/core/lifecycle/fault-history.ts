import { Mutex } from 'async-mutex';
import type { RestartPolicy } from '../api.ts';

const FIRST_BACKOFF_MS = 100;
/** Past this many, it is the driver that is at fault and not its devices. */
const MAX_SET_ASIDE = 32;

export type Verdict<Device> =
  | { readonly action: 'stop' | 'quarantine' }
  | { readonly action: 'restart'; readonly delayMs: number; readonly setAside?: Device };

/**
 * The restart policy: what follows from each fault of one driver.
 *
 * Restarts back off, and the `max`th fault within the window quarantines the driver. Devices that were being probed at
 * a fault become suspects. A suspect that is alone to blame for another fault is set aside, and its faults are forgiven.
 */
export class FaultHistory<Device extends { readonly registered: boolean }> {
  readonly #policy: RestartPolicy | false;
  #faults: { time: number; culprit: Device | undefined }[] = [];
  /** Devices that were being probed at a fault, and have not been probed safely since. */
  #suspects = new WeakSet<Device>();
  #setAside = new WeakSet<Device>();
  /** Those that count towards `MAX_SET_ASIDE`: each while it is registered, and for one window at least. */
  #verdicts: { time: number; culprit: Device }[] = [];
  readonly #suspectProbe = new Mutex();

  constructor(policy: RestartPolicy | false) {
    this.#policy = policy;
  }

  /** Suspects are probed one at a time, so that the next fault names one of them. */
  oneSuspectAtATime<T>(device: Device, probe: () => Promise<T>): Promise<T> {
    return this.#suspects.has(device) ? this.#suspectProbe.runExclusive(probe) : probe();
  }

  isSetAside(device: Device): boolean {
    return this.#setAside.has(device);
  }

  clearSuspect(device: Device): void {
    this.#suspects.delete(device);
    this.#setAside.delete(device);
  }

  clear(): void {
    this.#faults = [];
    this.#suspects = new WeakSet();
    this.#setAside = new WeakSet();
    this.#verdicts = [];
  }

  /** The delay before the next restart if a fault came now, unless that fault sets a device aside. */
  nextDelayMs(now: number): number {
    if (!this.#policy) return Infinity;
    const { max, withinMs } = this.#policy;
    this.#faults = this.#faults.filter(({ time }) => now - time < withinMs);
    if (this.#faults.length + 1 >= max) return Infinity;
    if (this.#faults.length === 0) return 0;
    // The cap keeps `max` faults in a row inside the window, so that a crash loop does reach quarantine.
    return Math.min(FIRST_BACKOFF_MS * 2 ** (this.#faults.length - 1), withinMs / max / 2, 30_000) || 0;
  }

  /** `suspects` are the devices whose probe may have caused the fault. */
  decide(now: number, suspects: readonly Device[]): Verdict<Device> {
    if (!this.#policy) return { action: 'stop' };
    const culprit = suspects.length === 1 ? suspects[0] : undefined;
    const { withinMs } = this.#policy;
    this.#verdicts = this.#verdicts.filter((it) => it.culprit.registered || now - it.time < withinMs);
    if (culprit && this.#suspects.has(culprit) && this.#verdicts.length < MAX_SET_ASIDE) {
      this.#setAside.add(culprit);
      this.#verdicts.push({ time: now, culprit });
      this.#faults = this.#faults.filter((fault) => fault.culprit !== culprit);
      return { action: 'restart', delayMs: 0, setAside: culprit };
    }
    for (const device of suspects) this.#suspects.add(device);
    const delayMs = this.nextDelayMs(now);
    this.#faults.push({ time: now, culprit });
    return delayMs === Infinity ? { action: 'quarantine' } : { action: 'restart', delayMs };
  }
}
