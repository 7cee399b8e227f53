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

/** A frame is a type, an id and three values. Each comment gives `id; values`. */
export const Frame = {
  /** Either way. `0; message` */
  comlink: 1,
  /** Either way, the answer to `call`, `interrupt` or `request`. `id; value` */
  resolve: 2,
  /** Either way. `id; WireError` */
  reject: 3,
  /** Either way, between an instrument's two halves. `0; message` */
  instrument: 4,

  /** To the worker. `ticket; attachment, op, args` */
  call: 5,
  /** To the worker. `ticket; attachment` */
  interrupt: 6,
  /** To the worker. `0; attachment, present` */
  unbinding: 7,
  /** To the worker, which answers with `beat`. */
  ping: 8,

  /** To the host: its event loop turns. `0; memory in bytes, busy milliseconds so far` */
  heartbeat: 9,
  /** To the host: the code of this call starts to run. `ticket` */
  began: 10,
  /** To the host: the call that began last now waits for something. `ticket` */
  parked: 11,
  /** To the host. `id; attachment, RequestName, args` */
  request: 12,
  /** To the host. `0; attachment, event, data` */
  event: 13,
  /** To the host. `0; attachment, level, text` */
  log: 14,
  /** To the host. `0; 'logs' or 'events', count` */
  dropped: 15,
  /** To the host, as its last frame. `0; ExitCause` */
  fault: 16,

  /** To the host: the driver has something to do when its process exits. */
  exitHooks: 17,
  /** To the worker, which runs those hooks and exits. */
  exit: 18,
} as const;

/** The most that a worker sends in one frame, and so the most that it can make the host hold. */
export const MAX_WORKER_FRAME = 64 << 20;
export const MAX_HOST_FRAME = 1 << 30;

/** Names one op, interrupt or lifecycle call among those pending on a generation. */
export type Ticket = number;

export type RequestName =
  | 'checkpoint'
  | 'createFile'
  | 'removeFile'
  | 'addChild'
  | 'removeChild'
  | 'callSupplier'
  | 'hardware'
  | 'lock'
  | 'walk'
  | 'nextDevice'
  | 'release';

/** Whose code was running. */
export interface Blame {
  readonly attachment?: AttachmentId | undefined;
  readonly callback?: string | undefined;
}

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

/** The ends at which Node runs `exit` hooks too. */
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

export interface LoadRequest {
  readonly preloads: readonly Preload[];
  readonly program: Program;
  readonly params: Fields;
  readonly memoryBytes: number;
  /** Whether a thread asks to be moved, or throws, when the driver does what needs a process. */
  readonly mayMove: boolean;
  /** A spare started earlier: these are the variables that have changed since, and the present folder. */
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly cwd: string;
  readonly instrument: { readonly url: string; readonly data: unknown } | undefined;
}

/** Comlink would drop a thrown error's `code` and `cause`, so failure is a value too. */
export type Outcome<T = void> = { readonly value: T } | { readonly error: WireError };

/** What the worker exposes through comlink. */
export interface Lifecycle {
  /** It gives the reason, when the module is not a driver. */
  load(ticket: Ticket, request: LoadRequest): Promise<Outcome<Manifest | string>>;
  init(ticket: Ticket): Promise<Outcome>;
  exit(ticket: Ticket): Promise<Outcome>;
  probe(ticket: Ticket, attachment: AttachmentId, request: ProbeRequest): Promise<Outcome>;
  remove(ticket: Ticket, attachment: AttachmentId): Promise<Outcome>;
  shutdown(ticket: Ticket, attachment: AttachmentId): Promise<Outcome>;
  power(ticket: Ticket, attachment: AttachmentId, phase: PowerPhase, state: SleepState): Promise<Outcome>;
  show(ticket: Ticket, name: string, attachment: AttachmentId | undefined): Promise<Outcome<string>>;
  store(ticket: Ticket, name: string, text: string, attachment: AttachmentId | undefined): Promise<Outcome>;
}

/** Ids stay small integers, which V8 keeps unboxed. */
export function nextId(id: number): number {
  return id >= 0x3fffffff ? 1 : id + 1;
}
