/**
 * The restart policy: what follows from each fault of one driver.
 *
 * Restarts back off, and the `max`th fault within the window quarantines the driver. Time spent backing off does not
 * count towards the window, so a crash loop gets there however long the waits are.
 *
 * A device is blamed before its driver, and set aside: it is unbound, and its faults are forgiven.
 * - Devices that were being probed at a fault become suspects. One that is alone to blame for another is set aside.
 * - When faults pile up and most of them name devices, those are set aside, provided that the driver has another.
 *   While devices are being set aside, two faults are enough for the next, and one for a device that is tried again.
 */
import { Mutex } from 'async-mutex';
import type { RestartPolicy } from '../api.ts';

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 30_000;
/** This many faults in the window are a pile, whatever `max` is. */
const PILE = 5;
/** With no device bound and this many set aside, it is the driver that is at fault. */
const MAX_SET_ASIDE = 32;
const RESTARTS_AT_SHUTDOWN = 2;

export type Verdict<Device> =
  | { readonly action: 'stop' | 'quarantine' }
  | { readonly action: 'restart'; readonly delayMs: number; readonly setAside?: readonly Device[] };

export interface Blame<Device> {
  /** The devices whose probe may have caused the fault. */
  readonly probing: readonly Device[];
  /** The device whose code was running, where that is known. */
  readonly named?: Device | undefined;
  readonly bound: readonly Device[];
}

export class FaultHistory<Device extends { readonly registered: boolean }> {
  readonly #policy: RestartPolicy | false;
  #faults: { time: number; culprit: Device | undefined }[] = [];
  #backedOffMs = 0;
  #faultsAtShutdown = 0;
  /** Devices that were being probed at a fault, and have not been probed safely since. */
  #suspects = new WeakSet<Device>();
  #setAside = new WeakSet<Device>();
  /** When each was last set aside or tried again. It stays while it is registered, and for one window at least. */
  readonly #verdicts = new Map<Device, number>();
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

  /** Its probe has ended without a fault, or has been asked for by hand. */
  clearSuspect(device: Device): void {
    this.#suspects.delete(device);
    this.#setAside.delete(device);
  }

  /** Lets a device that was set aside be probed again, on probation. */
  readmit(now: number, device: Device): void {
    if (this.#setAside.delete(device)) this.#verdicts.set(device, now);
  }

  clear(): void {
    this.#faults = [];
    this.#suspects = new WeakSet();
    this.#setAside = new WeakSet();
    this.#verdicts.clear();
  }

  /** The delay before the next restart if a fault came now, unless that fault sets a device aside. */
  nextDelayMs(now: number): number {
    if (!this.#policy) return Infinity;
    const { max, withinMs } = this.#policy;
    this.#faults = this.#faults.filter(
      ({ time }) => now - this.#backedOffMs - time < withinMs && withinMs > 0,
    );
    const earlier = this.#faults.length;
    if (earlier + 1 >= max) return Infinity;
    if (earlier === 0) return 0;
    return Math.min(
      FIRST_BACKOFF_MS * 2 ** (earlier - 1),
      withinMs / Math.min(max, PILE) / 2,
      MAX_BACKOFF_MS,
    );
  }

  decide(now: number, blame: Blame<Device>): Verdict<Device> {
    if (!this.#policy) return { action: 'stop' };
    const { probing, named } = blame;
    const delayMs = this.nextDelayMs(now);
    const culprit = probing.length === 1 ? probing[0] : named;
    this.#faults.push({ time: now - this.#backedOffMs, culprit });
    const setAside = this.#toSetAside(now, this.#policy, blame, culprit);
    for (const device of probing) this.#suspects.add(device);
    if (setAside.size > 0) {
      for (const device of setAside) {
        this.#setAside.add(device);
        this.#verdicts.set(device, now);
      }
      this.#faults = this.#faults.filter((fault) => !fault.culprit || !setAside.has(fault.culprit));
      return { action: 'restart', delayMs: 0, setAside: [...setAside] };
    }
    if (delayMs === Infinity) return { action: 'quarantine' };
    this.#backedOffMs += delayMs;
    return { action: 'restart', delayMs };
  }

  /**
   * During a shutdown a restart is at once, since devices still wait for their `shutdown`. A fault that has ended a
   * binding, or that one probe is to blame for, brings the end nearer and is not counted.
   */
  decideAtShutdown(endedBinding: boolean, probing: readonly Device[]): Verdict<Device> {
    for (const device of probing) this.#suspects.add(device);
    if (this.#policy && probing.length === 1) {
      for (const device of probing) this.#setAside.add(device);
      return { action: 'restart', delayMs: 0, setAside: probing };
    }
    const mayRestart = this.#policy && (endedBinding || ++this.#faultsAtShutdown <= RESTARTS_AT_SHUTDOWN);
    return mayRestart ? { action: 'restart', delayMs: 0 } : { action: 'stop' };
  }

  #toSetAside(
    now: number,
    policy: RestartPolicy,
    { probing, bound }: Blame<Device>,
    culprit?: Device,
  ): Set<Device> {
    const isRecent = (time = -Infinity) => now - time < policy.withinMs;
    for (const [device, time] of this.#verdicts)
      if (!device.registered && !isRecent(time)) this.#verdicts.delete(device);
    const sparingOne = (devices: readonly Device[]) => {
      const set = new Set(devices);
      return bound.some((device) => !set.has(device)) ? set : new Set<Device>();
    };

    if (culprit && probing.length === 1 && this.#suspects.has(culprit)) {
      const isFew = this.#verdicts.size < MAX_SET_ASIDE || this.#verdicts.has(culprit);
      return isFew ? new Set([culprit]) : sparingOne([culprit]);
    }
    const named = this.#faults.flatMap((fault) => fault.culprit ?? []);
    const repeated = named.filter((device) => named.indexOf(device) !== named.lastIndexOf(device));
    if (culprit && [...this.#verdicts.values()].some(isRecent)) {
      if (isRecent(this.#verdicts.get(culprit)) || repeated.includes(culprit)) return sparingOne([culprit]);
    }
    const { length } = this.#faults;
    if (length < Math.min(policy.max, PILE)) return new Set();
    return sparingOne([repeated, named].find((blamed) => blamed.length > Math.max(1, length / 2)) ?? []);
  }
}
