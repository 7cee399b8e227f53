import { availableParallelism } from 'node:os';
import type { Worker } from 'node:worker_threads';
import { Semaphore } from 'async-mutex';
import type { Piscina } from 'piscina';
import { DriverError, InputError } from '../base/errors.ts';
import { workerFile } from '../base/worker-file.ts';
import { type AliasIndex, needString, tableOf } from './alias-index.ts';
import { toAnswer } from './answer.ts';
import { type Batch, encodeBatch, type Matches } from './batch.ts';
import type { Names } from './names.ts';

export interface MatchPoolOptions {
  /** One for each core by default, and at most four. */
  readonly threads?: number | undefined;
}

/** A shorter task is not worth its trip to a thread; a longer one holds up the owner's event loop. */
const MIN_TASK = 512;
const MAX_TASK = 8192;

/** Matches batches in other threads while the owner of the index changes it. The first batch starts them. */
export class MatchPool implements AsyncDisposable {
  readonly #index: AliasIndex;
  readonly #names: Names;
  readonly #threads: number;
  readonly #running = new Set<Promise<unknown>>();
  /** Bounds the tasks under way, so that a few buffers serve for ever: a thread is slow to collect one. */
  readonly #turns: Semaphore;
  readonly #freeBuffers: SharedArrayBuffer[] = [];
  #pool: Promise<Piscina<Batch, Matches>> | undefined;
  #closed: Promise<void> | undefined;

  constructor(index: AliasIndex, { threads = Math.min(availableParallelism(), 4) }: MatchPoolOptions = {}) {
    if (!Number.isInteger(threads) || threads < 1) {
      throw new InputError(`threads must be a whole number above 0, not ${threads}`);
    }
    this.#index = index;
    this.#names = tableOf(index).names;
    this.#threads = threads;
    this.#turns = new Semaphore(2 * threads);
  }

  /** The answer to each query, as `index.lookup` would have given it at some moment during the call. */
  async lookup(batch: readonly string[]): Promise<string[][]> {
    if (this.#closed) throw new DriverError('ESHUTDOWN', 'the match pool is closed');
    if (!Array.isArray(batch)) throw new InputError('a batch must be an array of strings');
    for (const modalias of batch) needString('a modalias', modalias);
    // Threads that have another batch to do need no share of this one.
    const idle = Math.max(1, this.#threads - this.#running.size);
    const parts = Math.ceil(batch.length / (idle * MAX_TASK)) * idle;
    const size = Math.max(Math.ceil(batch.length / parts), MIN_TASK);
    // Filled in by position, since the tasks end in any order.
    const answers: string[][] = [];
    answers.length = batch.length;
    const tasks: Promise<void>[] = [];
    for (let at = 0; at < batch.length; at += size)
      tasks.push(this.#run(batch.slice(at, at + size), answers, at));
    const ended = Promise.allSettled(tasks);
    this.#running.add(ended);
    void ended.then(() => this.#running.delete(ended));
    await Promise.all(tasks);
    return answers;
  }

  /** Finishes the batches under way, then ends the threads. */
  close(): Promise<void> {
    return (this.#closed ??= Promise.all(this.#running).then(async () => (await this.#pool)?.destroy()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #start(): Promise<Piscina<Batch, Matches>> {
    const { Piscina } = await import('piscina');
    const pool = new Piscina<Batch, Matches>({
      filename: workerFile('match'),
      workerData: this.#index.shared,
      minThreads: this.#threads,
      maxThreads: this.#threads,
      // A thread has its next task at hand, and does not wait for the owner to get a core.
      concurrentTasksPerWorker: 2,
      recordTiming: false,
      // The host's own flags, such as `--input-type` or a loader, are not meant for these threads.
      execArgv: [],
    });
    const watched = new WeakSet<Worker>();
    const watchThreads = () => {
      for (const worker of pool.threads) {
        if (!watched.has(worker)) this.#index.lock.watch(worker);
        watched.add(worker);
      }
    };
    watchThreads();
    // Piscina replaces a thread that dies, and rejects its tasks; an idle thread's death concerns nobody.
    return pool.on('workerCreate', watchThreads).on('error', () => {});
  }

  async #run(queries: readonly string[], answers: string[][], at: number): Promise<void> {
    const pool = await (this.#pool ??= this.#start());
    const names = this.#names;
    const { since, modules } = await this.#turns.runExclusive(async () => {
      const { deletions } = names;
      const batch = encodeBatch(queries, this.#freeBuffers.pop());
      const matches = await pool.run(batch);
      this.#freeBuffers.push(batch.buffer);
      return { since: deletions, modules: matches };
    });
    // SAFETY, below: `modules` has a count, and that many modules, for each query.
    const changed = names.deletions !== since;
    for (let i = 0, next = 0; i < queries.length; i++) {
      const count = modules[next++]!;
      let gone = false;
      for (let k = 0; changed && k < count; k++) gone ||= names.wasDeleted(modules[next + k]!, since);
      // The number of a module that has gone may be another's by now: ask again.
      answers[at + i] = gone ? this.#index.lookup(queries[i]!) : toAnswer(names.list, modules, next, count);
      next += count;
    }
  }
}
