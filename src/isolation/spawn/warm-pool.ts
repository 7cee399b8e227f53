/** Starts workers, and keeps one of each kind that is in use started ahead, so that a restart need not wait. */
import type { Isolation } from '../../core/driver-interface.ts';
import { settlesWithin } from '../settles-within.ts';
import { clearTimeout, setTimeout } from '../../base/clock.ts';
import { HOOKS_ARGUMENT } from '../../transport/program.ts';
import { ProcessHandle } from './process.ts';
import type { WorkerHandle } from './worker-handle.ts';
import { ThreadHandle } from './thread.ts';

/** Starting a spare at once would take the processor from the recovery that has used the last. */
const REFILL_AFTER_MS = 25;

/** All that is fixed when a worker starts. */
export interface WorkerKind {
  readonly isolation: Isolation;
  /** V8's hard limit. */
  readonly heapLimitMb: number;
  readonly flags: readonly string[];
  /** It starts the thread for module hooks ahead. */
  readonly hooks: boolean;
}

function launch({ isolation, heapLimitMb, flags, hooks }: WorkerKind): WorkerHandle {
  const args = hooks ? [HOOKS_ARGUMENT] : [];
  if (isolation === 'thread') return new ThreadHandle(heapLimitMb, flags, args);
  return new ProcessHandle([`--max-old-space-size=${heapLimitMb}`, ...flags], args);
}

interface Stock {
  users: number;
  spare?: WorkerHandle | undefined;
  refill?: NodeJS.Timeout | undefined;
}

export class WarmPool {
  readonly #stocks = new Map<string, Stock>();
  /** WarmPool that have been told to end. */
  readonly #leaving = new Set<Promise<unknown>>();

  /** Says that workers of this kind may be needed, until the result is called. */
  reserve(kind: WorkerKind): () => void {
    const key = JSON.stringify(kind);
    const stock = this.#stocks.get(key) ?? { users: 0 };
    this.#stocks.set(key, stock);
    stock.users++;
    return () => {
      if (--stock.users === 0) this.#discard(key);
    };
  }

  take(kind: WorkerKind): WorkerHandle {
    const stock = this.#stocks.get(JSON.stringify(kind));
    const shell = stock?.spare ?? launch(kind);
    if (stock) stock.spare = undefined;
    shell.hold(true);
    return shell;
  }

  refill(kind: WorkerKind): void {
    const stock = this.#stocks.get(JSON.stringify(kind));
    if (!stock || stock.spare || stock.refill) return;
    stock.refill = setTimeout(() => {
      stock.refill = undefined;
      try {
        const spare = (stock.spare = launch(kind));
        spare.hold(false);
        void spare.exited.then(() => {
          if (stock.spare !== spare) return;
          stock.spare = undefined;
          spare.pipe.close();
        });
      } catch {
        // Whoever next needs a worker is told why none can be started.
      }
    }, REFILL_AFTER_MS).unref();
  }

  async close(): Promise<void> {
    for (const key of this.#stocks.keys()) this.#discard(key);
    await Promise.all(this.#leaving);
  }

  #discard(key: string): void {
    const { spare, refill } = this.#stocks.get(key) ?? {};
    this.#stocks.delete(key);
    clearTimeout(refill);
    if (!spare) return;
    void spare.kill();
    const gone: Promise<unknown> = settlesWithin(spare.exited, 5000).then(() => this.#leaving.delete(gone));
    this.#leaving.add(gone);
  }
}
