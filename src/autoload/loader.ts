/** Starts a driver when a device wants it, and stops it when none does. */
import { Semaphore } from 'async-mutex';
import { messageOf } from '../base/errors.ts';
import type { DeviceNode } from '../core/model/device.ts';
import { type DriverNode, NameTakenError } from '../core/model/driver.ts';
import type { Model } from '../core/model.ts';
import { WorkCount } from '../base/waiting.ts';
import { Catalog, type Listed } from './catalog.ts';

/** So that a board of hundreds of drivers does not spend their deadlines waiting for a core. */
const LOADS_AT_ONCE = 16;

export interface LoaderOptions {
  readonly model: Model;
  readonly drivers: readonly Listed[];
  readonly unloadIdle: boolean;
  load(entry: string): Promise<DriverNode>;
  report(entry: string, error: unknown): void;
}

interface Demand {
  /** The registered devices that match the driver. */
  readonly devices: Set<DeviceNode>;
  loading: Promise<void> | undefined;
  /** What was last loaded from here. A driver that the host loaded itself is never ours to unload. */
  loaded: DriverNode | undefined;
}

/** Not an `EBUSY` of the driver's own `init`. */
const isNameTaken = (error: unknown) => error instanceof Error && error.cause instanceof NameTakenError;

export class Loader {
  readonly work = new WorkCount();
  readonly #options: LoaderOptions;
  readonly #catalog: Catalog;
  readonly #demands = new Map<Listed, Demand>();
  readonly #turns = new Semaphore(LOADS_AT_ONCE);
  readonly #unsubscribe: (() => void)[];
  #arrivals: DeviceNode[] = [];
  #stopped = false;

  constructor(options: LoaderOptions) {
    const { model } = (this.#options = options);
    this.#catalog = new Catalog(options.drivers, ({ entry }, error) => options.report(entry, error));
    this.#unsubscribe = [
      model.changes.on('added', (device) => this.#arrive(device)),
      model.changes.on('removed', (device) => this.#forget(device)),
    ];
    for (const device of model.devices.all) this.#arrive(device);
  }

  stop(): void {
    this.#stopped = true;
    for (const unsubscribe of this.#unsubscribe) unsubscribe();
  }

  #track(work: Promise<void>): void {
    this.#options.model.background(this.work.track(work));
  }

  /** Devices that come in one tick are served together, so that one load is enough for all of them. */
  #arrive(device: DeviceNode): void {
    if (this.#arrivals.push(device) === 1) this.#track(Promise.resolve().then(() => this.#serve()));
  }

  async #serve(): Promise<void> {
    /** For each wanted driver, those that some device would rather have. */
    const rivals = new Map<Listed, Set<Listed>>();
    // The list may grow meanwhile.
    for (const device of this.#arrivals) {
      const matching = await this.#catalog.driversFor(device);
      for (const [at, driver] of device.registered ? matching.entries() : []) {
        this.#demandFor(driver).devices.add(device);
        const earlier = rivals.get(driver) ?? new Set();
        rivals.set(driver, earlier);
        for (const rival of matching.slice(0, at)) earlier.add(rival);
      }
    }
    this.#arrivals = [];

    // A device binds to the first driver that takes it, so its rivals must register first. They all come
    // earlier in the folder's order, which rules out a cycle.
    const loads = new Map<Listed, Promise<void>>();
    const start = (driver: Listed): Promise<void> => {
      const load = loads.get(driver) ?? this.#ensure(driver, [...(rivals.get(driver) ?? [])].map(start));
      loads.set(driver, load);
      return load;
    };
    await Promise.all([...rivals.keys()].map(start));
  }

  #demandFor(driver: Listed): Demand {
    const demand = this.#demands.get(driver) ?? { devices: new Set(), loading: undefined, loaded: undefined };
    this.#demands.set(driver, demand);
    return demand;
  }

  /** Resolves when `driver` is registered, has failed to load, or is no longer wanted. */
  #ensure(driver: Listed, after: readonly Promise<void>[]): Promise<void> {
    const demand = this.#demandFor(driver);
    return (demand.loading ??= this.#load(driver, demand, after));
  }

  async #load(driver: Listed, demand: Demand, after: readonly Promise<void>[]): Promise<void> {
    const { model } = this.#options;
    const namesake = () =>
      'bus' in driver ? model.buses.get(driver.bus)?.drivers.get(driver.name) : demand.loaded;
    await Promise.all(after);
    for (let old; (old = namesake()?.supervisor)?.unloading && old.state !== 'unloaded'; )
      await old.unloading;
    try {
      if (namesake()?.registered || this.#stopped || model.closed || demand.devices.size === 0) return;
      demand.loaded = await this.#turns.runExclusive(() => this.#options.load(driver.entry));
      for (const device of demand.devices) model.prober.recordLoad(device, driver.entry);
    } catch (error) {
      // The name is taken: the host has loaded this driver, or its own choice in its place.
      if (model.closed || isNameTaken(error)) return;
      const why = `${driver.entry} matches it, and failed to load: ${messageOf(error)}`;
      for (const device of demand.devices) model.prober.recordLoad(device, driver.entry, why);
      this.#options.report(driver.entry, error);
    } finally {
      demand.loading = undefined;
      this.#unloadIfIdle(demand);
    }
  }

  #forget(device: DeviceNode): void {
    for (const demand of this.#demands.values()) {
      demand.devices.delete(device);
      this.#unloadIfIdle(demand);
    }
  }

  #unloadIfIdle({ devices, loading, loaded }: Demand): void {
    if (!this.#options.unloadIdle || this.#stopped || loading || devices.size > 0) return;
    // A device may be bound through `new_id`. A quarantined driver has no worker, and must stay quarantined.
    if (loaded?.registered && loaded.bindings.size === 0 && !loaded.supervisor.stopped)
      this.#track(loaded.supervisor.unload());
  }
}
