/**
 * Finds each device its driver, as Linux's `dd.c` does.
 *
 * A device is offered to the drivers that match it one at a time, in registration order, until a probe succeeds.
 * Different devices probe at once. A device that cannot be probed yet is remembered with the event that it waits for:
 *
 * - deferred: a probe gave `EPROBE_DEFER`. It does not say what it lacks, so every later bind retries all of these.
 * - suppliers: it names suppliers that are not bound. It is retried when the last of them binds.
 * - resume: the system sleeps. It is retried when the system wakes.
 *
 * A device that waits for an outage to end is the `Retrier`'s, which calls `retry` when its time has come.
 *
 * The event may come while the probe's answer is still on its way here, when the device is on no list yet. So each of
 * the three is checked again just after the device has been put on its list.
 */
import type { DriverError } from '../../base/errors.ts';
import { WorkCount } from '../../base/waiting.ts';
import { admit } from '../io/request-gate.ts';
import type { Model } from '../model.ts';
import type { BusNode } from '../model/bus.ts';
import type { DeviceNode } from '../model/device.ts';
import type { DriverNode } from '../model/driver.ts';
import { inRegistrationOrder, matchId } from '../model/matcher.ts';
import { sendDeviceUevent } from '../model/uevent.ts';
import { Binding, type ProbeOutcome } from './binding.ts';
import { describeProbeFailure, type ProbeStatus } from './unbound-reason.ts';

/** How offering a device to one driver ended. `taken` means that no driver can have it: it is bound, or going. */
export type Offer =
  | { readonly kind: 'bound' | 'taken' | 'declined' | 'asleep' | 'no-supplier' }
  | { readonly kind: 'failed'; readonly error: DriverError };

export class Prober {
  readonly #model: Model;
  /** Each device that has a task in the background, with the drivers that the task has yet to try, if any. */
  readonly #requests = new Map<DeviceNode, Set<DriverNode> | 'all' | undefined>();
  readonly #firstProbes = new WorkCount();
  /** Oldest first. */
  readonly #deferred = new Set<DeviceNode>();
  readonly #awaitingSuppliers = new WeakSet<DeviceNode>();
  readonly #awaitingResume = new Set<DeviceNode>();
  /** Counts the binds that retried the deferred devices. */
  #triggerCount = 0;
  /** For a bind that came about through probes that had not finished: those probes. */
  readonly #restsOn = new WeakMap<Binding, readonly Binding[]>();
  /** A reload of their driver does not bind these again. */
  readonly #unboundByHand = new WeakSet<DeviceNode>();
  readonly #autoprobeOff = new WeakSet<BusNode>();
  /** How each driver's last probe of a device failed. */
  readonly #failures = new WeakMap<DeviceNode, WeakMap<DriverNode, DriverError>>();
  /** Why each driver that was to be loaded on demand for a device was not, by the driver's file. */
  readonly #loadFailures = new WeakMap<DeviceNode, Map<string, string>>();

  constructor(model: Model) {
    this.#model = model;
  }

  /** Has `device` offered to `driver`, or to all that match, in the background; unless its bus's autoprobe is off. */
  autoprobe(device: DeviceNode, driver?: DriverNode): void {
    if (device.spec.bus && this.autoprobes(device.spec.bus)) this.#request(device, driver);
  }

  /** Offers `driver` each device of its bus that it matches. */
  driverAttach(driver: DriverNode, occasion: 'load' | 'reload'): void {
    for (const device of driver.bus.devices.values()) {
      if (occasion === 'reload' && this.#unboundByHand.has(device)) continue;
      if (!device.binding?.established && matchId(device, driver)) this.autoprobe(device, driver);
    }
  }

  #request(device: DeviceNode, driver?: DriverNode): void {
    if (!device.spec.bus || device.removal || device.binding?.established) return;
    const [hasTask, wanted] = [this.#requests.has(device), this.#requests.get(device)];
    this.#requests.set(
      device,
      driver && wanted !== 'all' ? (wanted ?? new Set<DriverNode>()).add(driver) : 'all',
    );
    if (!hasTask) this.#model.background(this.#serveRequests(device));
  }

  async #serveRequests(device: DeviceNode): Promise<void> {
    try {
      // Requests made in one tick share a pass, and no probe starts inside its caller.
      await Promise.resolve();
      for (let wanted; (wanted = this.#requests.get(device)) && !device.removal; ) {
        this.#requests.set(device, undefined);
        await this.deviceAttach(device, wanted === 'all' ? undefined : inRegistrationOrder(wanted));
      }
    } finally {
      this.#requests.delete(device);
    }
  }

  /** Tries `drivers`, or all candidates, until one binds. It gives the offer that ended the search, if one did. */
  async deviceAttach(device: DeviceNode, drivers?: readonly DriverNode[]): Promise<Offer | undefined> {
    const triggerCount = this.#triggerCount;
    if (!drivers) {
      this.#deferred.delete(device);
      this.#awaitingSuppliers.delete(device);
    }
    let deferred = false;
    for (const driver of drivers ?? this.#model.matcher.candidates(device)) {
      const offer = await this.#driverProbeDevice(device, driver);
      if (offer.kind === 'failed') deferred ||= offer.error.code === 'EPROBE_DEFER';
      if (offer.kind === 'failed' || offer.kind === 'declined') continue;
      if (offer.kind === 'asleep') {
        this.#awaitingResume.add(device);
        if (this.#model.power.state === 'awake') this.#retryAfterResume();
      } else if (offer.kind === 'no-supplier') {
        this.#awaitingSuppliers.add(device);
        this.#retryIfSupplied(device);
      }
      return offer;
    }
    if (!deferred || device.removal || device.binding?.established) return undefined;
    // A device that bound during this search did not find this one on the list.
    if (this.#triggerCount !== triggerCount) this.autoprobe(device);
    else this.#deferred.add(device);
    return undefined;
  }

  /** Probes `device` with `driver`, waiting out restarts of the driver and of the device's suppliers. */
  async #driverProbeDevice(device: DeviceNode, driver: DriverNode): Promise<Offer> {
    const { supervisor } = driver;
    const wasUnboundByHand = this.#unboundByHand.has(device);
    for (;;) {
      // Nothing is awaited between these tests and the new binding, which is what keeps them true.
      if (device.removal || device.binding?.established) return { kind: 'taken' };
      // A write to `unbind` has overtaken a retry.
      if (!wasUnboundByHand && this.#unboundByHand.has(device)) return { kind: 'taken' };
      if (device.binding) {
        await (device.binding.teardown ?? device.binding.steady());
        continue;
      }
      const idEntry = matchId(device, driver);
      if (!idEntry || !driver.registered || supervisor.stopped || driver.history.isSetAside(device)) {
        return { kind: 'declined' };
      }
      if (!device.present) return { kind: 'taken' };
      if (this.#model.power.state !== 'awake') return { kind: 'asleep' };
      if (device.missingSuppliers.length > 0) return { kind: 'no-supplier' };
      const restarting = supervisor.state === 'restarting' ? supervisor : restartingSupplier(device);
      if (restarting) {
        await restarting.steady();
        continue;
      }

      const { generation } = supervisor;
      const binding = new Binding(device, driver, idEntry);
      const probing = binding.withProbeLock(async (): Promise<ProbeOutcome> => {
        const outcome = await binding.reallyProbe(generation, idEntry);
        if (outcome.kind !== 'probed') return outcome;
        if (binding.saved.stored.size > 0) {
          await binding.attributes.replay(generation);
          // The restart may have looked for its devices already, and would miss this one.
          if (generation.dead) return { kind: 'interrupted' };
        }
        if (!binding.teardown) this.#driverBound(binding);
        return outcome;
      });
      const outcome = await this.#firstProbes.track(probing);
      if (binding.listed) return { kind: 'bound' };
      await binding.unbind();
      if (outcome.kind === 'failed') {
        const { code } = outcome.error;
        const isDeclined = code === 'ENODEV' || code === 'ENXIO';
        const isWanted = wasUnboundByHand || !this.#unboundByHand.has(device);
        const isNews = isWanted && this.#model.retrier.failed(device, driver, isDeclined);
        this.recordFailure(device, driver, outcome.error);
        const level = isNews && !isDeclined && code !== 'EPROBE_DEFER' ? 'warn' : 'debug';
        this.#model.log(
          level,
          `probe failed with ${describeProbeFailure(device, driver, outcome.error)}`,
          driver,
          device,
        );
        return outcome;
      }
      if (outcome.kind === 'interrupted') await outcome.by?.steady();
    }
  }

  #driverBound(binding: Binding): void {
    const { device } = binding;
    this.#failures.delete(device);
    this.#loadFailures.delete(device);
    this.#unboundByHand.delete(device);
    this.#awaitingSuppliers.delete(device);
    this.#deferred.delete(device);
    binding.markBound();
    this.#model.retrier.bound(binding);
    sendDeviceUevent(device, 'bind');
    for (const consumer of device.consumers) this.#retryIfSupplied(consumer);

    // A probe may add a child, see it bind, and then defer. If that bind retried the deferred, it would repeat
    // for ever. So a bind that rests on an unfinished probe retries nobody: that probe's own bind will.
    const causes = [device.owner, ...device.suppliers.map((supplier) => supplier.binding)];
    const unfinished = causes
      .flatMap((cause) => (cause ? [cause, ...(this.#restsOn.get(cause) ?? [])] : []))
      .filter((cause) => !cause.listed);
    if (unfinished.length > 0) this.#restsOn.set(binding, [...new Set(unfinished)]);
    else this.#retryDeferred();
  }

  #retryIfSupplied(consumer: DeviceNode): void {
    if (!this.#awaitingSuppliers.has(consumer) || consumer.missingSuppliers.length > 0) return;
    this.#awaitingSuppliers.delete(consumer);
    this.autoprobe(consumer);
    if (consumer.spec.bus && this.autoprobes(consumer.spec.bus)) return;
    // One that is lost has had no timer, and needs one to be tried when autoprobe is on again.
    for (const driver of this.#model.matcher.candidates(consumer))
      this.#model.retrier.schedule(consumer, driver);
  }

  #retryDeferred(): void {
    this.#triggerCount++;
    for (const device of this.#deferred) this.autoprobe(device);
    this.#deferred.clear();
  }

  #retryAfterResume(): void {
    for (const device of this.#awaitingResume) this.#request(device);
    this.#awaitingResume.clear();
  }

  /** The system has woken. */
  unblockProbing(): void {
    this.#retryAfterResume();
    this.#retryDeferred();
    this.#model.retrier.releaseHeld();
  }

  /** Resolves when no first probe is under way. */
  waitForProbes(): Promise<void> {
    return this.#firstProbes.idle();
  }

  /** Unbinds a device ahead of its supplier. It is probed again when the supplier is back. */
  unbindConsumer(consumer: DeviceNode, supplier: Binding): Promise<void> | undefined {
    const { binding } = consumer;
    const { retrier } = this.#model;
    if (binding && retrier.isLost(supplier))
      retrier.lost(binding, `its supplier '${supplier.device.name}' is offline`);
    if (binding && !binding.teardown) this.#awaitingSuppliers.add(consumer);
    return binding?.unbind();
  }

  /**
   * Ends a binding that its driver cannot keep, and offers the device to the other drivers. With `lostThrough`, the
   * reason of an outage, its own driver then gets it again on the back-off.
   */
  async handOver(binding: Binding, lostThrough?: string): Promise<void> {
    const { device, driver } = binding;
    if (lostThrough !== undefined) this.#model.retrier.lost(binding, lostThrough);
    await binding.unbind();
    if (this.#unboundByHand.has(device)) return;
    for (const other of inRegistrationOrder(driver.bus.drivers.values())) {
      if (other !== driver && !this.#model.retrier.postpone(device, other)) this.autoprobe(device, other);
    }
    this.#model.retrier.schedule(device, driver);
  }

  retry(device: DeviceNode, driver: DriverNode): void {
    driver.history.readmit(performance.now(), device);
    this.#model.detached(this.deviceAttach(device, [driver]));
  }

  /** A write to the driver's `bind` file, which also gives a device that was set aside another try. */
  async bindByHand(device: DeviceNode, driver: DriverNode): Promise<Offer> {
    if (driver.history.isSetAside(device)) driver.history.clearSuspect(device);
    const offer = await this.#driverProbeDevice(device, driver);
    // Nothing will retry it, so it is not to be shown as deferred.
    if (offer.kind === 'failed' && offer.error.code === 'EPROBE_DEFER' && !this.#deferred.has(device)) {
      this.#failures.get(device)?.delete(driver);
    }
    return offer;
  }

  /** A write to the driver's `unbind` file. It gives nothing when the driver neither has the device nor is retrying it. */
  unbindByHand(device: DeviceNode, driver: DriverNode): Promise<void> | undefined {
    const binding = device.binding?.driver === driver ? device.binding : undefined;
    if (!this.#model.retrier.forget(device, driver) && !binding?.listed) return undefined;
    this.#unboundByHand.add(device);
    this.#awaitingResume.delete(device);
    this.#awaitingSuppliers.delete(device);
    this.#deferred.delete(device);
    return binding?.unbind() ?? Promise.resolve();
  }

  isUnboundByHand(device: DeviceNode): boolean {
    return this.#unboundByHand.has(device);
  }

  autoprobes(bus: BusNode): boolean {
    return !this.#autoprobeOff.has(bus);
  }

  setAutoprobe(bus: BusNode, on: boolean): void {
    if (on) this.#autoprobeOff.delete(bus);
    else this.#autoprobeOff.add(bus);
    this.#model.retrier.releaseHeld();
  }

  recordFailure(device: DeviceNode, driver: DriverNode, error: DriverError): void {
    this.#failures.set(device, (this.#failures.get(device) ?? new WeakMap()).set(driver, error));
  }

  /** Without `why`, the driver in `file` has loaded after all. */
  recordLoad(device: DeviceNode, file: string, why?: string): void {
    if (why === undefined) this.#loadFailures.get(device)?.delete(file);
    else this.#loadFailures.set(device, (this.#loadFailures.get(device) ?? new Map()).set(file, why));
  }

  statusOf(device: DeviceNode): ProbeStatus {
    return {
      requested: this.#requests.has(device),
      awaitsResume: this.#awaitingResume.has(device),
      loadFailures: [...(this.#loadFailures.get(device)?.values() ?? [])],
      failureOf: (driver) => this.#failures.get(device)?.get(driver),
    };
  }

  /** The device is being unregistered. */
  forget(device: DeviceNode): void {
    this.#deferred.delete(device);
    this.#awaitingResume.delete(device);
  }
}

/** A supplier that is bound but cannot serve until its driver has restarted. */
function restartingSupplier(device: DeviceNode): Binding | undefined {
  return device.suppliers
    .map((supplier) => supplier.binding)
    .find((binding) => binding?.listed && admit(binding, 'core') === 'wait');
}
