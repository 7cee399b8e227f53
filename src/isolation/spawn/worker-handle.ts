import type { Isolation } from '../../core/driver-interface.ts';
import type { Pipe } from '../../transport/pipe.ts';
import type { ExitCause, StackSample, Ticket } from '../../transport/protocol.ts';

export interface WorkerListener {
  /** The worker has done something for which it must be ended. */
  misbehaved(cause: ExitCause): void;
  /** Text that the worker wrote straight to descriptor 1 or 2. */
  wrote(level: 'info' | 'error', text: string): void;
}

/** The message says what a thread cannot do. */
export class NeedsProcess extends Error {}

/** A thread or a process that is ready to run a driver. */
export interface WorkerHandle {
  readonly isolation: Isolation;
  /** The environment that the worker was started with. */
  readonly environment: NodeJS.ProcessEnv;
  readonly pipe: Pipe;
  /** Resolves, with the cause as seen from outside, when the worker is gone and all that it wrote is in the pipe. */
  readonly exited: Promise<ExitCause>;
  listener: WorkerListener | undefined;
  /** The call whose code is running, where that can be seen from outside; 0 for none. */
  running(): Ticket | undefined;
  /** How long the worker's event loop has been busy, where that can be seen from outside. */
  busyMs(): number | undefined;
  /** Interrupts the worker for a sample. If the worker is blocked in native code, this may wait until it exits. */
  sample(): Promise<StackSample | undefined>;
  /** Sets whether the worker keeps the host's process alive. */
  keepAlive(alive: boolean): void;
  /** Kills the processes that the worker has started, where `kill` does not. */
  killChildren(): void;
  /** After `kill`: resolves when those processes have let go of their ports and files, or have taken too long. */
  childrenGone(): Promise<void>;
  /** Once the result has settled the worker has been told to stop, though it may not have exited. */
  kill(): Promise<void> | void;
}

export function parseSample(json: unknown): StackSample | undefined {
  try {
    const { attachment, callback, stack, memoryBytes } = JSON.parse(String(json));
    return {
      attachment: typeof attachment === 'number' ? attachment : undefined,
      callback: typeof callback === 'string' ? callback : undefined,
      stack: typeof stack === 'string' ? stack : undefined,
      memoryBytes: typeof memoryBytes === 'number' ? memoryBytes : undefined,
    };
  } catch {
    return undefined;
  }
}

/** The host's preloads and V8 flags are not for a worker's start; the driver still finds them in its `env`. */
export function startingEnvironment(): NodeJS.ProcessEnv {
  const { NODE_OPTIONS: _, ...env } = process.env;
  return env;
}

/**
 * The variables that changed after a worker started with `earlier`. Sending only those preserves what the worker's
 * own flags and preloads have set.
 */
export function environmentChanges(earlier: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const present = { ...process.env };
  const changed = Object.keys({ ...earlier, ...present }).filter((name) => earlier[name] !== present[name]);
  return Object.fromEntries(changed.map((name) => [name, present[name]]));
}
