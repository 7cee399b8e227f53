/**
 * The one interface between the model and a driver's code. The core sees no thread or process through it,
 * and the code behind it makes no decision about attachment or restarting.
 */
import type { Fields, LogLevel, Resource, SleepState } from '../base/device-types.ts';
import type { DriverError } from '../base/errors.ts';

/** Names one probe of one device by one generation. Never reused within a core. */
export type AttachmentId = number;

export type Isolation = 'thread' | 'process';
export type FaultKind = 'exception' | 'exit' | 'hang' | 'memory' | 'flood' | 'signal' | 'protocol';
export type PowerPhase = 'prepare' | 'suspend' | 'resume' | 'complete';
export type CallbackName = 'init' | 'exit' | 'probe' | 'remove' | 'shutdown' | 'check' | PowerPhase;

export interface AttributeInfo {
  readonly name: string;
  readonly mode: number;
}

/** The static driver object as data. Its shape is checked; its names, modes and IDs are for the core to judge. */
export interface Manifest {
  readonly name: string;
  readonly bus: string;
  readonly devclass?: string | undefined;
  readonly idTable?: readonly Fields[] | undefined;
  readonly attributes: readonly AttributeInfo[];
  readonly deviceAttributes: readonly AttributeInfo[];
  readonly callbacks: readonly CallbackName[];
  readonly ops: readonly string[];
  readonly idempotent: readonly string[];
}

/** What a driver's `dev` is made from. */
export interface ProbeRequest {
  readonly name: string;
  readonly bus: string;
  readonly fields: Fields;
  readonly resources: readonly Resource[];
  readonly platformData: Fields;
  readonly devnode: string | undefined;
  /** The table entry that matched, with `driverData` filled in. */
  readonly id: Fields;
  readonly restored: unknown;
}

/** One call of an op. The instance settles it exactly once. */
export interface OpCall {
  readonly op: string;
  readonly args: readonly unknown[];
  /** What is left of its deadline at dispatch. */
  readonly timeoutMs: number;
  resolve(value: unknown): void;
  reject(error: DriverError): void;
}

/** Why a generation died. */
export interface FaultReport {
  readonly kind: FaultKind;
  readonly message: string;
  /** In the driver's own source lines; for a `hang`, where it was spinning. */
  readonly stack?: string;
  /** Only when it is known whose code was at fault: never a guess among several. */
  readonly attachment?: AttachmentId;
  /** `load`, a callback's name, `show`, `store`, `irq`, or `op:NAME`. */
  readonly callback?: string;
  readonly exitCode?: number;
  readonly signal?: string;
  /** The last lines that it logged, oldest first. */
  readonly logs: readonly string[];
  /** It had not exited 250 ms after it was told to. */
  readonly stuck: boolean;
  /** It was ended only to move to a process: restart it at once, and do not count or report a fault. */
  readonly moving?: boolean;
}

export interface InstanceStats {
  /** Heap and Buffers. */
  readonly memoryBytes: number;
  /** The share of recent time that its event loop was busy, from 0 to 1. */
  readonly eventLoopUtilization: number;
}

/**
 * What one generation may ask of the core, in the order in which the driver asked. A method refuses by
 * throwing or rejecting with a `DriverError`; an attachment that has ended is `ENODEV`.
 */
export interface DriverServices {
  log(level: LogLevel, message: string, attachment?: AttachmentId): void;
  /** Ignored for an attachment that has ended. */
  emit(attachment: AttachmentId, event: string, data: unknown): void;
  dropped(what: 'logs' | 'events', count: number): void;
  /** `bytes`, here and in `callSupplier`, is the size of the request as it was sent. */
  checkpoint(attachment: AttachmentId, state: unknown, bytes: number): void;
  /** The driver has lost its link to the device. */
  reprobe(attachment: AttachmentId, reason: string): void;
  /** In the driver's folder, or with `attachment` in the device's. */
  createFile(attribute: AttributeInfo, attachment?: AttachmentId): void;
  removeFile(name: string, attachment?: AttachmentId): void;
  /** Checks `spec`, and gives the name that the child was registered under. */
  addChild(attachment: AttachmentId, spec: unknown): Promise<string>;
  removeChild(attachment: AttachmentId, name: string): Promise<void>;
  callSupplier(
    attachment: AttachmentId,
    supplier: string,
    op: string,
    args: unknown[],
    bytes: number,
  ): Promise<unknown>;
  hardware(attachment: AttachmentId, request: unknown): Promise<unknown>;
  /** Takes the driver's lock on its behalf, and gives a token for `release`. */
  lock(mode: 'read' | 'write'): Promise<number>;
  /** Starts a walk over the driver's devices, and gives a token for `nextDevice` and `release`. */
  walk(): number;
  nextDevice(token: number): AttachmentId | undefined;
  release(token: number): void;
  /** Has the unbound devices that match offered to the driver again, in the background. */
  rescan(): void;
  /** A fault was seen. No other service is used after this, and `died` follows. Never called after `stop`. */
  dying(): void;
  /** The worker has exited or is stuck. Whatever is pending on the instance rejects just after this. */
  died(fault: FaultReport): void;
}

/**
 * One generation: the driver's code, loaded in a worker. Every method has a deadline and rejects with a
 * `DriverError`: the driver's own answer, `ETIMEDOUT`, or `EOWNERDEAD` when the worker died or was stopped.
 * What is asked between `dying` and `died` is not sent, and rejects with the rest.
 */
export interface DriverInstance {
  readonly manifest: Manifest;
  readonly isolation: Isolation;
  init(): Promise<void>;
  exit(): Promise<void>;
  /** When it fails, the attachment's `onRelease` functions have run. */
  probe(attachment: AttachmentId, request: ProbeRequest): Promise<void>;
  /** Aborts `dev.signal` ahead of `remove`, and sets `dev.present`. It may come during `probe`, and twice. */
  unbinding(attachment: AttachmentId, present: boolean): void;
  /** Runs `remove`, then the `onRelease` functions even if it failed. */
  remove(attachment: AttachmentId): Promise<void>;
  /** Runs `shutdown` and forgets the attachment, releasing nothing. */
  shutdown(attachment: AttachmentId): Promise<void>;
  power(attachment: AttachmentId, phase: PowerPhase, state: SleepState): Promise<void>;
  show(name: string, attachment?: AttachmentId): Promise<string>;
  /** A value that is being restored has no caller to give up on it, and waits as long as it must. */
  store(name: string, text: string, attachment?: AttachmentId, restoring?: boolean): Promise<void>;
  /** Copies the arguments before it returns, and never throws. Calls start in the order given. */
  call(attachment: AttachmentId, call: OpCall): void;
  /** Rejects the calls on `attachment` that have not been answered. */
  rejectCalls(attachment: AttachmentId, error: DriverError): void;
  interrupt(attachment: AttachmentId): Promise<boolean>;
  /** Unlike any other callback's, its timeout is an error and no fault. */
  check(attachment: AttachmentId): Promise<void>;
  /** The latest figures, without asking the worker to answer. */
  stats(): InstanceStats;
  /** Ends the worker without a fault; resolves when it has exited or is stuck. It never rejects. */
  stop(): Promise<void>;
}

/** A driver's code as it was when it was read. */
export interface DriverModule {
  /** Runs the module's top level in a new worker, but not `init`. A failure only rejects: it is no `died`. */
  start(services: DriverServices): Promise<DriverInstance>;
  /**
   * Runs the top level in the worker of another module's `instance`, which is then good for nothing but more
   * of this. It spares an index of many drivers a worker for each. After a failure, try `start`.
   */
  describeIn?(instance: DriverInstance): Promise<Manifest>;
  /** The same driver and options, read from disk again. This module stays usable. */
  reread(): Promise<DriverModule>;
  /** The source files that it was built from. */
  readonly files: readonly string[];
  /** Frees the stored code once no generation runs it. */
  dispose(): void;
}
