import type { Isolation } from '../../core/driver-interface.ts';
import type { Pipe } from '../../transport/pipe.ts';
import type { ExitCause, StackSample, Ticket } from '../../transport/protocol.ts';

export interface WorkerListener {
  /** It has done something for which it must be ended. */
  misbehaved(cause: ExitCause): void;
  /** Text that it wrote straight to descriptor 1 or 2. */
  wrote(level: 'info' | 'error', text: string): void;
}

/** Its message says what a thread cannot do. */
export class NeedsProcess extends Error {}

/** A thread or a process that is ready to run a driver. */
export interface WorkerHandle {
  readonly isolation: Isolation;
  /** What it was started with. */
  readonly environment: NodeJS.ProcessEnv;
  readonly pipe: Pipe;
  /** Resolves when it is gone and all that it wrote is in the pipe, with what can be told from outside. */
  readonly exited: Promise<ExitCause>;
  listener: WorkerListener | undefined;
  /** The call whose code is running, where that can be seen from outside; 0 for none. */
  running(): Ticket | undefined;
  /** How long its event loop has been busy, where that can be seen from outside. */
  busyMs(): number | undefined;
  /** Interrupts it. It may not settle before the worker has exited. */
  sample(): Promise<StackSample | undefined>;
  /** Whether it keeps the host's process alive. */
  keepAlive(alive: boolean): void;
  /** Ends the processes that it has started, where `kill` does not. */
  killChildren(): void;
  /** It has been made to stop once any result settles, though it may not have exited. */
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

/** What a worker that started with `earlier` has missed. It keeps what its own flags and preloads have set. */
export function environmentChanges(earlier: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const present = { ...process.env };
  const changed = Object.keys({ ...earlier, ...present }).filter((name) => earlier[name] !== present[name]);
  return Object.fromEntries(changed.map((name) => [name, present[name]]));
}
