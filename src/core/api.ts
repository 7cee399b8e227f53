/** The public face of devices and drivers on the host. */
import type {
  BusIdentity,
  DeviceBasics,
  Fields,
  LogLevel,
  RemoteOps,
  Resource,
  UntypedDriver,
} from '../base/device-types.ts';
import type { ErrorCode } from '../base/errors.ts';
import type { Rwsem } from '../sync/index.ts';
import type { DeviceHardware } from './hardware.ts';
import type { FaultKind, InstanceStats, Isolation } from './driver-interface.ts';

/** A device of a subsystem that has no bus here. It shows in the tree, and no driver binds it. */
interface NoBus {
  readonly bus: null;
  readonly subsystem?: string;
  readonly modalias?: string;
}

export type DeviceSpec = (BusIdentity | NoBus) &
  DeviceBasics & {
    /** A device, or its `NAME`, `BUS/NAME` or `/devices/…` path. */
    readonly parent?: Device | string;
    /** Devices, or their `NAME` or `BUS/NAME`. They need not be registered yet. */
    readonly suppliers?: readonly (Device | string)[];
    /** Its `/devices/…` path, where that is not its parent's and its name. */
    readonly devpath?: string;
    readonly devnode?: string;
    /** Read-only files in its folder, which take the place of the bus's own. A name may hold `/`. */
    readonly attributes?: Readonly<Record<string, string | Uint8Array>>;
    readonly hardware?: DeviceHardware;
  };

/** Why a device has no driver. */
export interface UnboundReason {
  readonly reason:
    | 'no-match'
    | 'load-failed'
    | 'probing'
    | 'supplier'
    | 'deferred'
    | 'probe-failed'
    | 'set-aside'
    | 'quarantined'
    | 'driver-failed'
    | 'asleep'
    | 'autoprobe-off'
    | 'unbound'
    | 'removed';
  /** The whole answer in plain words. */
  readonly message: string;
  readonly driver?: string;
  readonly code?: ErrorCode;
  /** The suppliers that it waits for. */
  readonly suppliers?: readonly string[];
  /** When it will next be tried, as `Date.now()` counts. */
  readonly retryAt?: number;
}

export interface Device {
  readonly name: string;
  readonly bus: string | null;
  /** Its bus, or what its source calls its kind. */
  readonly subsystem: string | null;
  readonly parent: Device | null;
  readonly children: readonly Device[];
  /** Its folder in sysfs. */
  readonly path: string;
  readonly modalias: string | null;
  /** The bus's ID fields. */
  readonly ids: Fields;
  readonly resources: readonly Resource[];
  readonly devnode: string | null;
  readonly driver: Driver | null;
  /** Why it is not bound; `null` when it is. */
  readonly whyUnbound: UnboundReason | null;
  /** Its registration and each visit by `forEachDevice`. */
  readonly refCount: number;
  call(op: string, ...args: unknown[]): Promise<unknown>;
  open<Definition = UntypedDriver>(): RemoteOps<Definition>;
  /** Listens to an event that its driver emits; the result stops listening. */
  on<Data = unknown>(event: string, listener: (data: Data) => void): () => void;
  off<Data = unknown>(event: string, listener: (data: Data) => void): void;
  /** Unbinds and unregisters it, children first. With `surprise` the hardware is already gone. */
  remove(options?: { readonly surprise?: boolean }): Promise<void>;
}

export type DriverState = 'running' | 'restarting' | 'quarantined' | 'failed' | 'unloaded';

export interface DriverStats extends InstanceStats {
  readonly calls: number;
  readonly errors: number;
  readonly faults: number;
  readonly restarts: number;
  readonly droppedLogs: number;
  readonly droppedEvents: number;
}

export interface Driver {
  readonly name: string;
  readonly bus: string;
  readonly state: DriverState;
  readonly isolation: Isolation;
  /** In bind order. */
  readonly devices: readonly Device[];
  readonly idTable: readonly Fields[];
  readonly ops: readonly string[];
  /** The source files of its module. */
  readonly files: readonly string[];
  /** The lock that the driver takes as `driver.lock`. */
  readonly lock: Rwsem;
  /** Its registration, and each binding, call and iteration under way. */
  readonly refCount: number;
  /** Resolves when it has been unloaded and its worker has ended. */
  readonly unloaded: Promise<void>;
  readonly lastFault: Fault | null;
  readonly stats: DriverStats;
  /** Visits its devices in bind order. A nonzero result stops the walk and is returned; otherwise 0. */
  forEachDevice<Result = void>(
    visit: (device: Device) => Result | Promise<Result>,
  ): Promise<NonNullable<Exclude<Result, void>> | 0>;
  unload(): Promise<void>;
  reload(): Promise<void>;
}

export interface Bus {
  readonly name: string;
  readonly lock: Rwsem;
  readonly devices: readonly Device[];
  readonly drivers: readonly Driver[];
}

export interface Fault {
  readonly driver: string;
  readonly kind: FaultKind;
  readonly message: string;
  readonly device?: string;
  /** `load`, a callback's name, `show`, `store`, `irq`, or `op:NAME`. */
  readonly callback?: string;
  readonly stack?: string;
  readonly exitCode?: number;
  readonly signal?: string;
  /** The driver's last log lines, oldest first. */
  readonly logs: readonly string[];
  /** Its worker had not exited 250 ms after it was told to. */
  readonly stuck: boolean;
  readonly isolation: Isolation;
  /** What becomes of the driver. */
  readonly action: 'restart' | 'quarantine' | 'stop';
  /** Milliseconds since the epoch. */
  readonly time: number;
}

export interface LogRecord {
  readonly time: number;
  readonly level: LogLevel;
  readonly message: string;
  readonly driver?: string;
  readonly device?: string;
}

export interface Uevent {
  readonly ACTION: string;
  readonly DEVPATH: string;
  readonly SUBSYSTEM: string;
  readonly SEQNUM: string;
  readonly [key: string]: string;
}

/** An event that a driver emitted, on any device. */
export interface DeviceEvent {
  readonly device: Device;
  readonly event: string;
  readonly data: unknown;
}

export interface CoreEvents {
  uevent: Uevent;
  fault: Fault;
  log: LogRecord;
  event: DeviceEvent;
}

/** A back-off that doubles from `minMs` to `maxMs`, with jitter. */
export interface RetryPolicy {
  readonly minMs: number;
  readonly maxMs: number;
}

/** A driver is quarantined at its `max`th fault within `withinMs`. */
export interface RestartPolicy {
  readonly max: number;
  readonly withinMs: number;
}
