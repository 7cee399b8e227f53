/** One thread's part in a phase. bench/c/rwlock.c does the same work in C. */
import { BUCKETS, bucketOf } from './histogram.ts';
import { Section } from './section.ts';
import { clockOffset, spinUntil, startTogether } from './barrier.ts';
import {
  type AsyncLock,
  type BlockingLock,
  batchOf,
  firstRandom,
  type LockModule,
  type Phase,
  type ThreadResult,
  writeThresholdOf,
} from './work.ts';

export interface Task {
  readonly url: string;
  readonly memory: SharedArrayBuffer;
  readonly barrier: Int32Array;
  readonly data: Int32Array;
  readonly phase: Phase;
  readonly index: number;
}

export interface TaskResult extends ThreadResult {
  /** The first waits that are long enough to see on a timeline, by the clock that all threads share. */
  readonly longWaits: readonly (readonly [start: number, end: number])[];
}

const LONG_WAIT_MS = 0.5;
const MOST_LONG_WAITS = 100;

function nextRandom(state: number): number {
  const a = state ^ (state << 13);
  const b = a ^ (a >>> 17);
  return b ^ (b << 5);
}

class Runner {
  readonly #section: Section;
  readonly #holdMs: number;
  readonly #waits = new Float64Array(BUCKETS);
  readonly #longWaits: [number, number][] = [];
  acquired = 0;

  constructor(data: Int32Array, holdUs: number) {
    this.#section = new Section(data);
    this.#holdMs = holdUs / 1000;
  }

  /**
   * `batch` with no clock in it, for an untimed phase without a hold. The clock's code, even unused,
   * would leave V8 no room to inline the lock.
   */
  bareBatch(lock: BlockingLock, count: number, threshold: number, random: number): number {
    const section = this.#section;
    let state = random;
    for (let done = 0; done < count; done++) {
      state = nextRandom(state);
      if ((state & 0xfffff) < threshold) {
        lock.downWrite();
        section.endWrite(section.beginWrite());
        lock.upWrite();
      } else {
        lock.downRead();
        section.endRead(section.beginRead());
        lock.upRead();
      }
    }
    return state;
  }

  /** Takes the lock `count` times, and gives the next state of `random`. */
  batch(lock: BlockingLock, count: number, threshold: number, random: number, timed: boolean): number {
    let state = random;
    for (let done = 0; done < count; done++) {
      state = nextRandom(state);
      const since = timed ? performance.now() : 0;
      if ((state & 0xfffff) < threshold) {
        lock.downWrite();
        if (timed) this.#waited(since);
        this.#section.endWrite(this.#hold(this.#section.beginWrite()));
        lock.upWrite();
      } else {
        lock.downRead();
        if (timed) this.#waited(since);
        this.#section.endRead(this.#hold(this.#section.beginRead()));
        lock.upRead();
      }
    }
    return state;
  }

  async task(lock: AsyncLock, phase: Phase, index: number, isOver: () => boolean): Promise<void> {
    const threshold = writeThresholdOf(phase);
    let state = firstRandom(phase.seed, index);
    let since = 0;
    // The awaits let the other tasks run while this one holds the lock.
    const write = async () => {
      if (phase.timed) this.#waited(since);
      this.#section.endWrite(await Promise.resolve(this.#hold(this.#section.beginWrite())));
    };
    const read = async () => {
      if (phase.timed) this.#waited(since);
      this.#section.endRead(await Promise.resolve(this.#hold(this.#section.beginRead())));
    };
    do {
      state = nextRandom(state);
      if (phase.timed) since = performance.now();
      await ((state & 0xfffff) < threshold ? lock.write(write) : lock.read(read));
      this.acquired++;
    } while (!isOver());
  }

  result(start: number): TaskResult {
    return {
      acquired: this.acquired,
      written: this.#section.written,
      elapsedMs: performance.now() - start,
      waits: this.#waits,
      longWaits: this.#longWaits,
    };
  }

  #hold(seen: number): number {
    if (this.#holdMs > 0) spinUntil(performance.now() + this.#holdMs);
    return seen;
  }

  #waited(since: number): void {
    const now = performance.now();
    const bucket = bucketOf((now - since) * 1e6);
    this.#waits[bucket] = (this.#waits[bucket] ?? 0) + 1;
    if (now - since > LONG_WAIT_MS && this.#longWaits.length < MOST_LONG_WAITS) {
      this.#longWaits.push([since + clockOffset, now + clockOffset]);
    }
  }
}

function runBlocking(lock: BlockingLock, { barrier, data, phase, index }: Task): TaskResult {
  const runner = new Runner(data, phase.holdUs);
  const isLoneWriter = phase.kind === 'lone writer' && index === 0;
  const timed = phase.timed || isLoneWriter;
  const pause = new Int32Array(new SharedArrayBuffer(4));
  const count = isLoneWriter ? 1 : batchOf(phase);
  const threshold = isLoneWriter ? 2 ** 20 : writeThresholdOf(phase);
  let random = firstRandom(phase.seed, index);
  const start = startTogether(barrier, phase.threads);
  do {
    if (isLoneWriter) Atomics.wait(pause, 0, 0, 1);
    random =
      timed || phase.holdUs > 0
        ? runner.batch(lock, count, threshold, random, timed)
        : runner.bareBatch(lock, count, threshold, random);
    runner.acquired += count;
  } while (performance.now() < start + phase.durationMs);
  return runner.result(start);
}

async function runAsync(lock: AsyncLock, { data, phase }: Task): Promise<TaskResult> {
  const runner = new Runner(data, phase.holdUs);
  const batch = batchOf(phase);
  const start = performance.now();
  let asked = 0;
  let over = false;
  const isOver = () => (over ||= ++asked % batch === 0 && performance.now() >= start + phase.durationMs);
  await Promise.all(Array.from({ length: phase.tasks }, (_, task) => runner.task(lock, phase, task, isOver)));
  return runner.result(start);
}

export async function runTask(task: Task): Promise<TaskResult> {
  const { lock }: { lock: LockModule } = await import(task.url);
  const { kind } = task.phase;
  if (kind === 'async' && lock.async) return runAsync(lock.async(task.memory), task);
  if (kind !== 'async' && lock.blocking) return runBlocking(lock.blocking(task.memory), task);
  throw new Error(`${lock.name} cannot do ${kind} work`);
}
