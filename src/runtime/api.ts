import type { Autoload } from '../autoload/index.ts';
import type { Fields, SleepState } from '../base/device-types.ts';
import type { Tracer } from '../base/trace.ts';
import type { Bus, CoreEvents, Device, DeviceSpec, Driver, RestartPolicy, RetryPolicy } from '../core/api.ts';
import type { BusType } from '../core/model/bus-type.ts';
import type { Isolation } from '../core/driver-interface.ts';
import type { Permissions } from '../isolation/options.ts';
import type { SourceMethods, SourceSpec } from '../sources/index.ts';
import type { Sysfs } from '../sysfs/api.ts';

export interface CoreOptions {
  /** Is given each callback, wait for a bus's lock and restart, as it ends. */
  readonly trace?: Tracer;
}

export interface DriverOptions {
  /** The driver reads them as `driver.params`. */
  readonly params?: Fields;
  /** For a callback, an op or a stalled event loop. 5000 by default. */
  readonly timeoutMs?: number;
  /** Heap and Buffers. 256 by default. */
  readonly memoryMb?: number;
  /** 5 faults in 60 s by default; `false` never restarts. */
  readonly restart?: false | Partial<RestartPolicy>;
  /**
   * The back-off on which a lost device is probed again; 1 s to 60 s by default. When it is given, failed first probes
   * and a quarantine are tried again too. `false` retries nothing.
   */
  readonly retry?: boolean | Partial<RetryPolicy>;
  /** How often the driver's `check` runs. 30000 by default. */
  readonly checkMs?: number;
  /** `auto` by default: a thread, until the driver shows that it needs a process. */
  readonly isolation?: Isolation | 'auto';
  readonly permissions?: Permissions;
  /** Node's flags for this driver. Under `auto`, one that a thread cannot take means a process. */
  readonly execArgv?: readonly string[];
  /** The folder from which a relative path or a package is found. The working folder by default. */
  readonly from?: string;
}

/** Its driver options apply to every driver of the folder. */
export interface AutoloadSpec extends DriverOptions {
  /** Holds drivers, or a `node_modules` with driver packages. */
  readonly folder: string;
  /** Unload a driver when the last device that it matches is removed. */
  readonly unloadIdle?: boolean;
}

export interface Source {
  readonly type: string;
  /** Those of its devices that are registered now. */
  readonly devices: readonly Device[];
  /** Removes its devices, and stops following hot-plug. */
  close(): Promise<void>;
}

export interface Core extends AsyncDisposable {
  readonly devices: readonly Device[];
  readonly drivers: readonly Driver[];
  readonly sysfs: Sysfs;
  /** Starts the driver's worker and registers it. It does not wait for probes. */
  loadDriver(module: string | URL, options?: DriverOptions): Promise<Driver>;
  /** Resolves once the device is registered, not once it is bound. */
  addDevice(spec: DeviceSpec): Promise<Device>;
  /** Registers all of `specs` or none. A parent comes before its children. */
  addDevices(specs: readonly DeviceSpec[]): Promise<Device[]>;
  /** The device with this `NAME`, `BUS/NAME` or `/devices/…` path; `ENODEV` if there is none. */
  device(name: string): Device;
  /** Adds a source's devices, or none of them, and follows its hot-plug. */
  addSource<Spec extends SourceSpec>(spec: Spec): Promise<Source & SourceMethods<Spec>>;
  /** Loads each driver of a folder when a device matches it, the devices already there included. */
  autoload(spec: string | AutoloadSpec): Promise<Autoload>;
  /** For each modalias, the loaded drivers whose aliases cover it. The batch runs in other threads. */
  matchDrivers(modaliases: readonly string[]): Promise<Driver[][]>;
  /** Resolves when no probe, removal or restart is pending. It does not wait for deferred devices, or for a retry. */
  settle(): Promise<void>;
  registerBus<DeviceFields = Fields, Id = Fields>(type: BusType<DeviceFields, Id>): Bus;
  bus(name: string): Bus;
  suspend(state?: SleepState): Promise<void>;
  resume(): Promise<void>;
  shutdown(): Promise<void>;
  /** The result stops listening. */
  on<Name extends keyof CoreEvents>(name: Name, listener: (event: CoreEvents[Name]) => void): () => void;
  off<Name extends keyof CoreEvents>(name: Name, listener: (event: CoreEvents[Name]) => void): void;
  /** Unbinds and unloads everything; afterwards nothing of the core keeps the process alive. */
  close(): Promise<void>;
}
