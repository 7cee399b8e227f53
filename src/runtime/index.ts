/** Puts the model, the buses, the workers and the sources together as the `Core` that a program holds. */
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as v from 'valibot';
import type { Autoload } from '../autoload/index.ts';
import type { SleepState } from '../base/device-types.ts';
import { InputError } from '../base/errors.ts';
import { refusePlugAndPlay } from '../base/plug-n-play.ts';
import { suggest } from '../base/suggest.ts';
import { builtinBuses } from '../buses/index.ts';
import type { CoreEvents, Device, DeviceSpec, Driver } from '../core/api.ts';
import type { BusType } from '../core/model/bus-type.ts';
import { type DriverNode, driverRegister } from '../core/model/driver.ts';
import { busHandle, deviceHandle, driverHandle } from '../core/handles.ts';
import { Model } from '../core/model.ts';
import type { DriverModule } from '../core/driver-interface.ts';
import { busRegister } from '../core/model/bus.ts';
import { WorkCount } from '../base/waiting.ts';
import { WorkerManager } from '../isolation/index.ts';
import type { WorkerOptions } from '../isolation/options.ts';
import { checkShape } from '../input/shape.ts';
import { MatchPool } from '../match/pool.ts';
import type { SourceMethods, SourceSpec } from '../sources/index.ts';
import type { Sysfs } from '../sysfs/api.ts';
import { createSysfs } from '../sysfs/index.ts';
import type { AutoloadSpec, Core, CoreOptions, DriverOptions, Source } from './api.ts';
import { addSpecs, deviceNamed } from './devices.ts';
import { autoloadSpecSchema, readDriverOptions } from './driver-options.ts';
import { Sources } from './sources.ts';

export interface RuntimeOptions extends CoreOptions {
  /** Takes the place of `workers.open`, to put something between the core and a driver's code. */
  readonly openModule?: (
    module: string | URL,
    from: string,
    options: WorkerOptions,
    workers: WorkerManager,
  ) => Promise<DriverModule>;
  /** The size of the pool behind `matchDrivers`. */
  readonly matchThreads?: number | undefined;
}

const EVENT_NAMES: readonly string[] = ['uevent', 'fault', 'log', 'event'] satisfies (keyof CoreEvents)[];
const coreOptions = v.strictObject({ trace: v.optional(v.function()) });
const sleepState = v.strictObject({ event: v.picklist(['suspend', 'freeze', 'hibernate']) });

export async function createCore(options: CoreOptions = {}): Promise<Core> {
  checkShape(coreOptions, options, 'createCore');
  return createRuntime(options);
}

export function createRuntime(options: RuntimeOptions = {}): Core {
  return new Runtime(options);
}

class Runtime implements Core {
  readonly sysfs: Sysfs;
  readonly #model: Model;
  readonly #workers = new WorkerManager();
  readonly #openModule: NonNullable<RuntimeOptions['openModule']>;
  readonly #sources: Sources;
  readonly #pool: MatchPool;
  readonly #loading = new WorkCount();
  #closing: Promise<void> | undefined;

  constructor({ trace, openModule, matchThreads }: RuntimeOptions) {
    const model = (this.#model = new Model(trace));
    this.#openModule = openModule ?? openIsolated;
    this.#sources = new Sources(model);
    this.#pool = new MatchPool(model.matcher.index, { threads: matchThreads });
    this.sysfs = createSysfs(model);
    model.changes.on('emitted', (it) =>
      model.events.emit('event', { ...it, device: deviceHandle(it.device) }),
    );
    for (const type of builtinBuses) busRegister(model, type);
  }

  get devices(): readonly Device[] {
    return Object.freeze([...this.#model.devices.all].map(deviceHandle));
  }

  get drivers(): readonly Driver[] {
    return Object.freeze([...this.#model.drivers].map(driverHandle));
  }

  loadDriver(module: string | URL, options: DriverOptions = {}): Promise<Driver> {
    return this.#model.pending.track(this.#loading.track(this.#load(module, options).then(driverHandle)));
  }

  async #load(module: string | URL, options: DriverOptions): Promise<DriverNode> {
    const model = this.#model;
    model.assertOpen();
    const label = labelOf(module);
    const { from, worker, policy } = readDriverOptions(options, label);
    const code = await this.#openModule(module, from, worker, this.#workers);
    const driver = await driverRegister(model, code, label, policy);
    // `close` came during `init`, and unloads this driver next.
    model.assertOpen();
    return driver;
  }

  autoload(spec: string | AutoloadSpec): Promise<Autoload> {
    return this.#model.pending.track(this.#loading.track(this.#autoload(spec)));
  }

  async #autoload(spec: string | AutoloadSpec): Promise<Autoload> {
    this.#model.assertOpen();
    const given = typeof spec === 'string' ? { folder: spec } : spec;
    checkShape(autoloadSpecSchema, given, 'autoload');
    const { folder: named, unloadIdle = false, ...shared } = given;
    const folder = resolve(shared.from ?? '.', named);
    const options = { ...shared, from: folder };
    const { worker } = readDriverOptions(options, 'autoload');
    const { startAutoload } = await import('../autoload/index.ts');
    return startAutoload(
      { folder, unloadIdle },
      {
        model: this.#model,
        open: (entry) => this.#openModule(entry, folder, worker, this.#workers),
        load: (entry) => this.#loading.track(this.#load(entry, options)),
      },
    );
  }

  async addDevice(spec: DeviceSpec): Promise<Device> {
    // SAFETY: there is a device for each spec.
    return deviceHandle(addSpecs(this.#model, [spec])[0]!);
  }

  async addDevices(specs: readonly DeviceSpec[]): Promise<Device[]> {
    return addSpecs(this.#model, specs).map(deviceHandle);
  }

  device(name: string): Device {
    return deviceHandle(deviceNamed(this.#model, name));
  }

  addSource<Spec extends SourceSpec>(spec: Spec) {
    // SAFETY: the handle has the methods of the kind of source that `spec.type` names.
    return this.#sources.add(spec) as Promise<Source & SourceMethods<Spec>>;
  }

  async matchDrivers(modaliases: readonly string[]): Promise<Driver[][]> {
    const { matcher } = this.#model;
    this.#model.assertOpen();
    const answers = await this.#pool.lookup(modaliases);
    return answers.map((modules) => matcher.driversOf(modules).map(driverHandle));
  }

  async settle(): Promise<void> {
    const { pending } = this.#model;
    // Looks again, as more may have started between the last piece of work ending and this going on.
    do await pending.idle();
    while (pending.count > 0);
  }

  registerBus<DeviceFields, Id>(type: BusType<DeviceFields, Id>) {
    // SAFETY: the core hands a bus only the fields of that bus's own devices and drivers.
    return busHandle(busRegister(this.#model, type as unknown as BusType));
  }

  bus(name: string) {
    return busHandle(this.#model.bus(name));
  }

  async suspend(state: SleepState = { event: 'suspend' }): Promise<void> {
    await this.#model.power.suspend(checkShape(sleepState, state, 'suspend'));
  }

  resume(): Promise<void> {
    return this.#model.power.resume();
  }

  shutdown(): Promise<void> {
    this.#workers.expectStop();
    return this.#model.power.shutdown();
  }

  on<Name extends keyof CoreEvents>(name: Name, listener: (event: CoreEvents[Name]) => void): () => void {
    if (!EVENT_NAMES.includes(name)) {
      throw new InputError(`the core has no event '${name}'${suggest(String(name), EVENT_NAMES)}`);
    }
    return this.#model.events.on(name, listener);
  }

  off<Name extends keyof CoreEvents>(name: Name, listener: (event: CoreEvents[Name]) => void): void {
    this.#model.events.off(name, listener);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const model = this.#model;
    model.close();
    this.#workers.expectStop();
    await Promise.all([...model.devices.all].reverse().map((device) => device.unregister()));
    await this.#loading.idle();
    // A source that fails to close must not keep the workers, and so the process, alive.
    const outcomes = await Promise.allSettled([
      ...[...model.drivers].reverse().map(({ supervisor }) => supervisor.unload()),
      this.#sources.close(),
      this.#pool.close(),
    ]);
    await this.settle();
    await this.#workers.close();
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }
}

async function openIsolated(
  module: string | URL,
  from: string,
  options: WorkerOptions,
  workers: WorkerManager,
) {
  refusePlugAndPlay();
  return workers.open(module, from, options);
}

function labelOf(module: unknown): string {
  if (module instanceof URL) return module.protocol === 'file:' ? fileURLToPath(module) : module.href;
  if (typeof module === 'string' && module !== '') return module;
  throw new InputError(
    "loadDriver takes a driver's path, URL or package name; a driver object cannot be moved to a worker",
  );
}
