import type { Fields } from '../base/device-types.ts';
import type { Isolation } from '../core/driver-interface.ts';
import type { Sources } from './loader/stacks.ts';

/** What a driver may do under Node's permission model. Files that are not listed, and spawning, are refused. */
export interface Permissions {
  readonly read?: readonly string[] | undefined;
  readonly write?: readonly string[] | undefined;
  readonly spawn?: boolean | undefined;
  readonly network?: boolean | undefined;
}

/** The host's half of an instrument; `worker/instrument.ts` describes the worker's. */
export interface InstrumentOptions {
  /** The file URL of a built module whose default export is an `Instrument`. */
  readonly url: string;
  readonly data?: unknown;
  /** Edits the JavaScript of each of the driver's own files, perhaps more than once. No line may move. */
  readonly transform?: (code: string, file: string) => string;
  /** Called for each worker as it starts. Returns the listener for that worker's messages. */
  connect(link: { send(message: unknown): void; readonly sources: Sources }): (message: unknown) => void;
}

/** How one driver's workers run, with every default filled in. */
export interface WorkerOptions {
  readonly params: Fields;
  readonly timeoutMs: number;
  readonly memoryMb: number;
  readonly isolation: Isolation | 'auto';
  readonly permissions?: Permissions | undefined;
  readonly execArgv?: readonly string[] | undefined;
  readonly instrument?: InstrumentOptions | undefined;
}
