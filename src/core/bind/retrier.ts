/**
 * Tries again, for ever, what an outage has taken away.
 *
 * A device is lost when it was bound and a fault or `dev.reprobe` ended that. It is then probed again by the same
 * driver on a back-off, whatever its probes say, until it binds to any driver, is removed or is unbound by hand. Under
 * the option `retry`, a first probe that failed and a quarantined driver get the same. A try that falls due while the
 * system sleeps or autoprobe is off is held until that ends. Going offline and coming back are each logged once.
 *
 * A try is not work that `settle` waits for: with many devices offline, one would always be under way.
 */
import type { RetryPolicy } from '../api.ts';
import type { Model } from '../model.ts';
import type { DeviceNode, HandleSlot } from '../model/device.ts';
import type { DriverNode } from '../model/driver.ts';
import type { Binding } from './binding.ts';
import type { SavedState } from './saved-state.ts';

/** Something that has stayed up for this many times `minMs` starts its next back-off afresh. */
const STABLE_AFTER = 10;
/** A try waits for the next of this many moments in a back-off. Waking a worker costs far more than a failed probe. */
const SLOTS = 60;

/** The timer of one thing that is tried again. */
export class Backoff {
  readonly #driver: DriverNode;
  readonly #fire: () => void;
  #delayMs = 0;
  #upSince: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #dueAt: number | undefined;

  constructor(driver: DriverNode, fire: () => void) {
    this.#driver = driver;
    this.#fire = fire;
  }

  /** As `Date.now` counts. Unset while no timer runs. */
  get dueAt(): number | undefined {
    return this.#dueAt;
  }

  schedule({ minMs, maxMs }: RetryPolicy): void {
    if (this.#timer) return;
    // What fails again soon after each success keeps backing off.
    if (this.isStable(minMs)) this.#delayMs = 0;
    this.#upSince = undefined;
    this.#delayMs = Math.min(Math.max(minMs, 2 * this.#delayMs), maxMs);
    // The jitter keeps devices that were lost together from probing together, and never passes `maxMs`.
    const slotMs = this.#delayMs / SLOTS;
    const jitteredMs = Math.min(1.25 * this.#delayMs, maxMs - slotMs) * (0.8 + 0.2 * Math.random());
    const now = performance.now();
    const waitMs = Math.ceil((now + jitteredMs) / slotMs) * slotMs - now;
    this.#dueAt = Math.round(Date.now() + jitteredMs);
    this.#timer = setTimeout(() => {
      this.cancel();
      this.#driver.model.retrier.whenAllowed(this, this.#driver, this.#fire);
    }, waitMs);
  }

  /** Whether its last success was long enough ago that it does not count as coming and going. */
  isStable(minMs: number): boolean {
    return performance.now() - (this.#upSince ?? Infinity) > Math.max(this.#delayMs, STABLE_AFTER * minMs);
  }

  cancel(): void {
    clearTimeout(this.#timer);
    this.#timer = this.#dueAt = undefined;
    this.#driver.model.retrier.drop(this);
  }

  succeeded(): void {
    this.cancel();
    this.#upSince = performance.now();
  }
}

/** One device's absence from one driver. */
interface Outage {
  readonly since: number;
  /** Set for a device that was bound. */
  readonly lost?: { readonly reason: string; readonly saved: SavedState };
}

export class Retrier {
  readonly #model: Model;
  /** A back-off outlasts its outage, to remember a device that keeps coming and going. */
  readonly #devices = new Map<
    DeviceNode,
    Map<DriverNode, { backoff: Backoff; outage?: Outage | undefined }>
  >();
  readonly #held = new Map<Backoff, { driver: DriverNode; fire: () => void }>();
  /** The drivers of the children of lost devices. By slot, as a child that is added again is a new node. */
  readonly #leftWithParent = new WeakMap<HandleSlot, DriverNode>();

  constructor(model: Model) {
    this.#model = model;
  }

  /** What a lost device's last binding has left for its next, and why that binding ended. */
  lossOf(device: DeviceNode, driver: DriverNode): Outage['lost'] {
    return this.#devices.get(device)?.get(driver)?.outage?.lost;
  }

  dueAt(device: DeviceNode, driver: DriverNode): number | undefined {
    return driver.supervisor.stopped
      ? driver.supervisor.retryAt
      : this.#devices.get(device)?.get(driver)?.backoff.dueAt;
  }

  /** `binding` is about to be unbound through an outage. */
  lost({ device, driver, saved, established }: Binding, reason: string): void {
    if (!established) return;
    this.#entry(device, driver).outage = {
      since: performance.now(),
      lost: { reason, saved: saved.retain() },
    };
    this.#model.log('warn', `offline: ${reason}`, driver, device);
  }

  /** A probe has failed, or killed the driver. True when that is news, and no part of an outage that has been logged. */
  failed(device: DeviceNode, driver: DriverNode, declined: boolean): boolean {
    const isNews = !this.#devices.get(device)?.get(driver)?.outage;
    const isWanted =
      this.#leftWithParent.get(device.slot) === driver || (!declined && driver.policy.retriesAll);
    if (isNews && isWanted && driver.registered && !device.removal) {
      this.#entry(device, driver).outage = { since: performance.now() };
    }
    this.schedule(device, driver);
    return isNews;
  }

  /**
   * True for a driver that had to give `device` up a short while ago, which then gets it on its back-off. Two drivers
   * would otherwise pass it to and fro without a pause.
   */
  postpone(device: DeviceNode, driver: DriverNode): boolean {
    const entry = this.#devices.get(device)?.get(driver);
    if (!entry || entry.backoff.isStable(driver.policy.retry ? driver.policy.retry.minMs : 1000))
      return false;
    entry.outage ??= { since: performance.now() };
    this.schedule(device, driver);
    return true;
  }

  /** It is being unbound through an outage: its own, or that of the binding that added its device. */
  isLost({ device, driver }: Binding): boolean {
    return (
      this.lossOf(device, driver) !== undefined || (device.owner !== undefined && this.isLost(device.owner))
    );
  }

  /** A child that goes with a lost parent counts as lost when it has been added again. */
  childrenLeave(binding: Binding): void {
    if (!this.isLost(binding)) return;
    for (const { slot, binding: held } of binding.saved.children.values())
      if (held?.established) this.#leftWithParent.set(slot, held.driver);
  }

  /** Sets the timer for the next try, if the device is in an outage. */
  schedule(device: DeviceNode, driver: DriverNode): void {
    const entry = this.#devices.get(device)?.get(driver);
    if (entry?.outage && driver.policy.retry) entry.backoff.schedule(driver.policy.retry);
  }

  bound({ device, driver }: Binding): void {
    this.#leftWithParent.delete(device.slot);
    const entries = [...(this.#devices.get(device)?.values() ?? [])];
    const since = Math.min(...entries.map(({ outage }) => outage?.since ?? Infinity));
    for (const entry of entries) {
      entry.outage?.lost?.saved.release();
      entry.outage = undefined;
      entry.backoff.succeeded();
    }
    if (since === Infinity) return;
    this.#model.log(
      'info',
      `online after ${((performance.now() - since) / 1000).toFixed(1)} s`,
      driver,
      device,
    );
  }

  /** Gives up on `device`, for one driver or for all. True when it was in an outage. */
  forget(device: DeviceNode, only?: DriverNode): boolean {
    const entries = this.#devices.get(device);
    let wasOffline = false;
    for (const [driver, { backoff, outage }] of entries ?? []) {
      if (only && only !== driver) continue;
      backoff.cancel();
      outage?.lost?.saved.release();
      entries?.delete(driver);
      wasOffline ||= outage !== undefined;
    }
    if (entries?.size === 0) this.#devices.delete(device);
    return wasOffline;
  }

  forgetDriver(driver: DriverNode): void {
    for (const device of this.#devices.keys()) this.forget(device, driver);
  }

  /** For a `Backoff` that is due. */
  whenAllowed(backoff: Backoff, driver: DriverNode, fire: () => void): void {
    const { power, prober } = this.#model;
    if (power.state === 'awake' && prober.autoprobes(driver.bus)) fire();
    else this.#held.set(backoff, { driver, fire });
  }

  drop(backoff: Backoff): void {
    this.#held.delete(backoff);
  }

  /** The system has woken, or a bus's autoprobe has been turned on. */
  releaseHeld(): void {
    const held = [...this.#held];
    this.#held.clear();
    for (const [backoff, { driver, fire }] of held) this.whenAllowed(backoff, driver, fire);
  }

  #entry(device: DeviceNode, driver: DriverNode) {
    const entries =
      this.#devices.get(device) ?? new Map<DriverNode, { backoff: Backoff; outage?: Outage | undefined }>();
    const entry = entries.get(driver) ?? {
      backoff: new Backoff(driver, () => this.#model.prober.retry(device, driver)),
    };
    this.#devices.set(device, entries.set(driver, entry));
    return entry;
  }
}
