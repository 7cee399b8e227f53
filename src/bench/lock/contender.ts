import { Piscina } from 'piscina';
import { workerFile } from '../../base/worker-file.ts';
import type { Contender, Context, Session } from '../suite.ts';
import type { Task, TaskResult } from './runner.ts';
import { sampleOf } from './sample.ts';
import { createData, tallyOf } from './section.ts';
import { clockOffset, createBarrier } from './barrier.ts';
import type { LockModule, LockWork, Phase, PhaseResult } from './work.ts';

/** How long past its end a phase may run, besides one last hold by everyone, before it counts as stuck. */
const GRACE_MS = 60_000;

/** A contender has threads of its own, so that no other's code shapes how they compile the loop. */
class PooledSession implements Session<LockWork> {
  readonly #lock: LockModule;
  readonly #context: Context;
  /** A pool for each number of threads, so that a cell always gets the threads that warmed up on it. */
  readonly #pools = new Map<number, Piscina<Task, TaskResult>>();

  constructor(lock: LockModule, context: Context) {
    this.#lock = lock;
    this.#context = context;
  }

  readonly measure: Session<LockWork>['measure'] = (work, run) =>
    sampleOf(work, run, (phase) => this.#run(phase));

  async close(): Promise<void> {
    const pools = [...this.#pools.values()];
    this.#pools.clear();
    await Promise.all(pools.map((pool) => pool.destroy()));
  }

  #pool(threads: number): Piscina<Task, TaskResult> {
    const pool =
      this.#pools.get(threads) ??
      new Piscina({ filename: workerFile('bench-lock'), minThreads: threads, maxThreads: threads });
    this.#pools.set(threads, pool);
    return pool;
  }

  async #run(phase: Phase): Promise<PhaseResult> {
    const pool = this.#pool(phase.threads);
    const data = createData();
    const shared = {
      url: this.#lock.url,
      memory: this.#lock.create(),
      barrier: createBarrier(),
      data,
      phase,
    };
    const limitMs = phase.durationMs + (phase.threads * phase.tasks * phase.holdUs) / 1000 + GRACE_MS;
    let timer: NodeJS.Timeout | undefined;
    const stuck = new Promise<never>((_, reject) => {
      timer = setTimeout(reject, limitMs, new Error('self-check failed: a thread never got the lock'));
    });
    try {
      const tasks = Array.from({ length: phase.threads }, (_, index) => pool.run({ ...shared, index }));
      const threads = await Promise.race([Promise.all(tasks), stuck]);
      this.#trace(threads);
      return { threads, ...tallyOf(data) };
    } catch (error) {
      // The other threads may wait for the failed one for ever.
      await this.close();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  #trace(threads: readonly TaskResult[]): void {
    for (const [index, { longWaits }] of threads.entries()) {
      for (const [start, end] of longWaits) {
        this.#context.core.trace?.({
          category: 'lock',
          name: `wait for ${this.#lock.name}`,
          track: `lock thread ${index}`,
          start: start - clockOffset,
          end: end - clockOffset,
        });
      }
    }
  }
}

export function contenderOf(lock: LockModule): Contender<LockWork> {
  return {
    name: lock.name,
    takes: ({ kind }) => (kind === 'async' ? 'async' : 'blocking') in lock,
    start: (context) => new PooledSession(lock, context),
  };
}
