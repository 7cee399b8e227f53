/** What a driver's author writes and is handed. */
import type {
  ChildSpec,
  Fields,
  LogLevel,
  PciFields,
  PlatformFields,
  RemoteOps,
  Resource,
  SleepState,
  TtyFields,
  UntypedDriver,
  UsbFields,
} from '../base/device-types.ts';
import type { HardwareAccess } from './hardware.ts';

type Awaitable<T> = T | Promise<T>;

/** `0` or nothing for success, a negative errno for failure. */
export type CallbackResult = Awaitable<number | void>;

/** Formats its arguments as `console.log` does. Called directly, it logs at `info`. */
export type Logger = ((...parts: unknown[]) => void) &
  Readonly<Record<LogLevel, (...parts: unknown[]) => void>>;

export interface DriverAttribute {
  /** Without it: readable if it has `show`, writable by the owner if it has `store`. */
  readonly mode?: number;
  /** The text, or a negative errno. */
  show?(driver: DriverContext): Awaitable<string | number>;
  store?(text: string, driver: DriverContext): CallbackResult;
}

export interface DeviceAttribute<Dev = GenericDevice> {
  readonly mode?: number;
  show?(dev: Dev): Awaitable<string | number>;
  store?(dev: Dev, text: string): CallbackResult;
}

/** The driver as a whole: the argument of `init`, and `dev.driver`. */
export interface DriverContext {
  readonly name: string;
  readonly params: Fields;
  readonly lock: {
    read<T>(section: () => Awaitable<T>): Promise<T>;
    write<T>(section: () => Awaitable<T>): Promise<T>;
  };
  readonly log: Logger;
  /** Visits its devices in bind order, holding no lock. A nonzero result stops it and is returned. */
  forEachDevice<Dev = GenericDevice, Result = unknown>(
    visit: (dev: Dev) => Awaitable<Result>,
  ): Promise<Result | 0>;
  /** Asks to be offered again the unbound devices that the driver matches. It does not wait for their probes. */
  rescan(): Promise<void>;
  createFile(name: string, attribute: DriverAttribute): Promise<void>;
  removeFile(name: string): Promise<void>;
}

export interface ChildDevice {
  readonly name: string;
  remove(): Promise<void>;
}

export interface Supplier {
  readonly name: string;
  call(op: string, ...args: unknown[]): Promise<unknown>;
  open<Definition = UntypedDriver>(): RemoteOps<Definition>;
}

/** One binding of one device, on any bus. */
export interface BoundDevice<Data = unknown, PlatformData = Fields> extends HardwareAccess {
  readonly name: string;
  readonly bus: string;
  /** False once the hardware is gone. */
  readonly present: boolean;
  readonly resources: readonly Resource[];
  readonly platformData: PlatformData;
  readonly devnode: string | undefined;
  /** The driver's own state; unset until `probe` sets it, and cleared once `remove` and every call under way have ended. */
  drvdata: Data;
  readonly driver: DriverContext;
  /** Aborts when unbinding begins, or the probe fails. */
  readonly signal: AbortSignal;
  /** The last `checkpoint` before a restart, a reload or a `reprobe`. */
  readonly restored: unknown;
  readonly log: Logger;
  /** Runs `release` after `remove` or a failed `probe`, newest first. */
  onRelease(release: () => unknown): void;
  emit(event: string, data?: unknown): void;
  checkpoint(state: unknown): Promise<void>;
  /** Says that the link is lost: the device is unbound, and probed again after a back-off. It does not wait. */
  reprobe(reason?: unknown): void;
  addChild(spec: ChildSpec): Promise<ChildDevice>;
  /** One of the device's `suppliers`, or its parent. */
  supplier(name: string): Supplier;
  createFile(name: string, attribute: DeviceAttribute<this>): Promise<void>;
  removeFile(name: string): Promise<void>;
}

export type GenericDevice<Data = unknown, PlatformData = Fields> = BoundDevice<Data, PlatformData> & Fields;
export type PciDevice<Data = unknown, PlatformData = Fields> = BoundDevice<Data, PlatformData> & PciFields;
export type UsbDevice<Data = unknown, PlatformData = Fields> = BoundDevice<Data, PlatformData> & UsbFields;
export type TtyDevice<Data = unknown, PlatformData = Fields> = BoundDevice<Data, PlatformData> & TtyFields;
export type PlatformDevice<Data = unknown, PlatformData = Fields> = BoundDevice<Data, PlatformData> &
  PlatformFields;

export type Ops<Dev> = Readonly<Record<string, (dev: Dev, ...args: never[]) => unknown>>;

/** Any name while no op is known: the compiler checks `idempotent` once before it has typed an op's `dev`. */
type OpName<DriverOps> = [keyof DriverOps] extends [never] ? string : keyof DriverOps & string;

/** The one static object that serves all of a driver's devices. */
export interface DriverDefinition<Dev = GenericDevice, Id = Fields, DriverOps = Ops<Dev>> {
  readonly name: string;
  readonly bus: string;
  /** Lists its devices under `/class/NAME`. */
  readonly devclass?: string;
  readonly idTable?: readonly Id[];
  readonly attributes?: Readonly<Record<string, DriverAttribute>>;
  /** Files in the folder of each device, while it is bound. */
  readonly deviceAttributes?: Readonly<Record<string, DeviceAttribute<Dev>>>;
  readonly ops?: DriverOps;
  /** Ops that may safely run twice, and so are retried once when the driver dies under them. */
  readonly idempotent?: readonly NoInfer<OpName<DriverOps>>[];
  init?(driver: DriverContext): CallbackResult;
  exit?(driver: DriverContext): CallbackResult;
  probe?(dev: Dev, id: Id & { readonly driverData: unknown }): CallbackResult;
  remove?(dev: Dev): CallbackResult;
  prepare?(dev: Dev, state: SleepState): CallbackResult;
  suspend?(dev: Dev, state: SleepState): CallbackResult;
  resume?(dev: Dev): CallbackResult;
  complete?(dev: Dev): CallbackResult;
  shutdown?(dev: Dev): CallbackResult;
  /** Runs every `checkMs` while the device is awake. Its failure or timeout is a `dev.reprobe`. */
  check?(dev: Dev): CallbackResult;
}
