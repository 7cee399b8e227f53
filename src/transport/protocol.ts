/**
 * All that passes between the host and a driver's worker. It is one ordered stream of frames each way, and
 * comlink's messages travel in it too: that is why an op, an event and a lifecycle call never overtake each other.
 */
import type { Fields, SleepState } from '../base/device-types.ts';
import type {
  AttachmentId,
  FaultKind,
  Manifest,
  PowerPhase,
  ProbeRequest,
} from '../core/driver-interface.ts';
import type { WireError } from './errors.ts';
import type { Program } from './program.ts';

/** A frame is a type, an `id` and three values. Each comment names the `id`, if used, and then `(a, b, c)`. */
export const Frame = {
  // Either way.
  /** `(message)` */
  comlink: 1,
  /** The answer to a `call`, `interrupt` or `request`. `its id (value)` */
  resolve: 2,
  /** `its id (WireError)` */
  reject: 3,
  /** Between an instrument's two halves. `(message)` */
  instrument: 4,

  // To the worker.
  /** `ticket (attachment, op, args)`, and then a deadline on the host's clock, or 0 if that starts at `began`. */
  call: 5,
  /** `ticket (attachment)` */
  interrupt: 6,
  /** `(attachment, present)` */
  unbinding: 7,
  /** Asks for a `heartbeat`. */
  ping: 8,
  /** Asks the worker to run its `exit` hooks and exit. */
  exit: 18,
  /** `ticket (attachment)` */
  check: 19,
  /** `(the system's time at which the host's clock would have read 0)` */
  clock: 20,

  // To the host.
  /** The worker's event loop is turning. `(memoryBytes, busyMs so far)` */
  heartbeat: 9,
  /** The code of this call starts to run. `ticket` */
  began: 10,
  /** The call that began last now awaits something. `ticket` */
  parked: 11,
  /** `id (attachment, RequestName, args)`, and then the ticket of the callback that asks, or 0. */
  request: 12,
  /** `(attachment, event, data)` */
  event: 13,
  /** `(attachment, level, text)` */
  log: 14,
  /** `('logs' or 'events', count)` */
  dropped: 15,
  /** The worker is about to exit. `(ExitCause)` */
  fault: 16,
  /** The driver has added an `exit` hook, so its worker should be given time to exit. */
  exitHooks: 17,
  /** The worker is blocked until `Pipe.reply` gives it what a `clock` frame would. */
  ask: 21,
  /** This callback has been given the answer to one of its requests. `ticket` */
  answered: 22,
  /** This callback has been woken by another. `ticket` */
  turn: 23,
  /** A process listens on a Unix socket. `(path)` */
  listening: 24,
  /** A process has been sent a stop signal, for which the driver has no handler. `(signal)` */
  signalled: 25,
} as const;

/**
 * Serves one frame, and returns true when the microtasks that it started must run before the next. The values
 * are positional so that a frame allocates no object; `Frame` says what they mean for each type.
 */
export type FrameHandler = (type: number, id: number, a: unknown, b: unknown, c: unknown) => boolean;

/** The most that a worker sends in one frame, and so the most that it can make the host hold. */
export const MAX_WORKER_FRAME = 64 << 20;
export const MAX_HOST_FRAME = 1 << 30;

/** Names one op, interrupt or lifecycle call among those pending on a generation. */
export type Ticket = number;

export type RequestName =
  | 'checkpoint'
  | 'reprobe'
  | 'createFile'
  | 'removeFile'
  | 'addChild'
  | 'removeChild'
  | 'callSupplier'
  | 'hardware'
  | 'lock'
  | 'walk'
  | 'nextDevice'
  | 'rescan'
  | 'release';

/** The attachment and the callback whose code was running. */
export interface Blame {
  readonly attachment?: AttachmentId | undefined;
  readonly callback?: string | undefined;
}

/** Why a worker ends, as the worker itself says or as the host observes. */
export interface ExitCause extends Blame {
  /** `move` is no fault: the driver needs a process. */
  readonly kind: FaultKind | 'move';
  readonly message: string;
  readonly stack?: string | undefined;
  readonly exitCode?: number | undefined;
  readonly signal?: string | undefined;
}

/** What the host learns by interrupting a worker that does not answer. */
export interface StackSample extends Blame {
  readonly memoryBytes?: number | undefined;
  readonly stack?: string | undefined;
}

/** Whether `exit` hooks run: they do wherever Node would run them, and before a move. */
export const runsExitHooks = ({ kind }: ExitCause) =>
  kind === 'exit' || kind === 'exception' || kind === 'move';

/** The key, for `Symbol.for`, of the global function that gives a thread's `StackSample`. */
export const SAMPLE_KEY = 'drivercore.sample';

export const SAMPLE_EXPRESSION = `globalThis[Symbol.for('${SAMPLE_KEY}')]()`;

/** The value of one of Node's `--require` and `--import` flags. */
export interface Preload {
  readonly specifier: string;
  readonly isRequire: boolean;
}

/** How long after a stop signal a driver's process is kept for the host to begin its shutdown. */
export const STOP_GRACE_MS = 2000;

export interface LoadRequest {
  readonly preloads: readonly Preload[];
  /** The folder from which preloads are found. */
  readonly preloadFrom: string;
  readonly program: Program;
  readonly params: Fields;
  readonly memoryBytes: number;
  readonly timeoutMs: number;
  /** Whether a thread asks to be moved, or throws, when the driver does what needs a process. */
  readonly mayMove: boolean;
  /** A spare worker started earlier, so it is sent the variables that have changed since, and the working folder. */
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly cwd: string;
  readonly instrument: { readonly url: string; readonly data: unknown } | undefined;
}

/** Comlink would drop a thrown error's `code` and `cause`, so failure is a value too. */
export type Outcome<T = void> = { readonly value: T } | { readonly error: WireError };

export interface FileRequest {
  readonly name: string;
  readonly attachment: AttachmentId | undefined;
  /** On the host's clock. The request does not begin after this. */
  readonly deadline: number;
}

/** What the worker exposes through comlink. */
export interface Lifecycle {
  /** When the module is not a driver, the value is a string that says why. */
  load(ticket: Ticket, request: LoadRequest): Promise<Outcome<Manifest | string>>;
  init(ticket: Ticket): Promise<Outcome>;
  exit(ticket: Ticket): Promise<Outcome>;
  probe(ticket: Ticket, attachment: AttachmentId, request: ProbeRequest): Promise<Outcome>;
  remove(ticket: Ticket, attachment: AttachmentId): Promise<Outcome>;
  shutdown(ticket: Ticket, attachment: AttachmentId): Promise<Outcome>;
  power(ticket: Ticket, attachment: AttachmentId, phase: PowerPhase, state: SleepState): Promise<Outcome>;
  show(ticket: Ticket, request: FileRequest): Promise<Outcome<string>>;
  store(ticket: Ticket, request: FileRequest, text: string): Promise<Outcome>;
}

/** Ids stay small integers, which V8 keeps unboxed. */
export function nextId(id: number): number {
  return id >= 0x3fffffff ? 1 : id + 1;
}
