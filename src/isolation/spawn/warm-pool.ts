/** Starts workers, and keeps an idle spare of each kind that is in use, so that a restart need not wait for one. */
import type { Isolation } from '../../core/driver-interface.ts';
import { settlesWithin } from '../settles-within.ts';
import { clearTimeout, setTimeout } from '../../base/clock.ts';
import { HOOKS_ARGUMENT } from '../../transport/program.ts';
import { ProcessHandle } from './process.ts';
import type { WorkerHandle } from './worker-handle.ts';
import { ThreadHandle } from './thread.ts';

/** Starting a new spare at once would compete for the processor with the recovery that took the previous one. */
const REFILL_AFTER_MS = 25;

/** All that is fixed when a worker starts. */
export interface WorkerKind {
  readonly isolation: Isolation;
  /** V8's hard limit. */
  readonly heapLimitMb: number;
  readonly flags: readonly string[];
  /** Whether the worker starts the thread for module hooks before it has a program. */
  readonly hooks: boolean;
  /** The folder of drivercore's files. */
  readonly runtime: string;
  /** Where the worker starts. A spare whose folder was removed under it may never finish starting. */
  readonly folder: string;
}

function launch({ isolation, heapLimitMb, flags, hooks, runtime, folder }: WorkerKind): WorkerHandle {
  const args = hooks ? [HOOKS_ARGUMENT] : [];
  if (isolation === 'thread') return new ThreadHandle(heapLimitMb, flags, args, runtime);
  return new ProcessHandle([`--max-old-space-size=${heapLimitMb}`, ...flags], args, runtime, folder);
}

interface PoolEntry {
  users: number;
  spare?: WorkerHandle | undefined;
  refill?: NodeJS.Timeout | undefined;
}

export class WarmPool {
  readonly #entries = new Map<string, PoolEntry>();
  /** Spares that have been killed and have yet to exit. */
  readonly #exiting = new Set<Promise<unknown>>();

  /** Says that workers of this kind may be needed, until the result is called. */
  reserve(kind: WorkerKind): () => void {
    const key = JSON.stringify(kind);
    const entry = this.#entries.get(key) ?? { users: 0 };
    this.#entries.set(key, entry);
    entry.users++;
    return () => {
      if (--entry.users === 0) this.#discard(key);
    };
  }

  take(kind: WorkerKind): WorkerHandle {
    const entry = this.#entries.get(JSON.stringify(kind));
    const handle = entry?.spare ?? launch(kind);
    if (entry) entry.spare = undefined;
    handle.keepAlive(true);
    return handle;
  }

  refill(kind: WorkerKind): void {
    const entry = this.#entries.get(JSON.stringify(kind));
    if (!entry || entry.spare || entry.refill) return;
    entry.refill = setTimeout(() => {
      entry.refill = undefined;
      try {
        const spare = (entry.spare = launch(kind));
        spare.keepAlive(false);
        void spare.exited.then(() => {
          if (entry.spare !== spare) return;
          entry.spare = undefined;
          spare.pipe.close();
        });
      } catch {
        // The next `take` tries again, and reports why no worker can be started.
      }
    }, REFILL_AFTER_MS).unref();
  }

  async close(): Promise<void> {
    for (const key of this.#entries.keys()) this.#discard(key);
    await Promise.all(this.#exiting);
  }

  #discard(key: string): void {
    const { spare, refill } = this.#entries.get(key) ?? {};
    this.#entries.delete(key);
    clearTimeout(refill);
    if (!spare) return;
    void spare.kill();
    const gone: Promise<unknown> = settlesWithin(spare.exited, 5000).then(() => this.#exiting.delete(gone));
    this.#exiting.add(gone);
  }
}
