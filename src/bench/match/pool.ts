/** Batches through a `MatchPool`, while its index is changed. */
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { AliasIndex } from '../../match/index.ts';
import { MatchPool } from '../../match/pool.ts';
import { waitsOf } from '../stats.ts';
import { check, type Run, type Sample } from '../suite.ts';
import { checkAnswer, type Workload } from './workload.ts';

const BATCH = 8192;

/** The table of a driver that is being registered. It lands among the real patterns and matches no query. */
export function decoyPatterns({ aliases }: Workload, turn: number): string[] {
  return Array.from({ length: 10 }, (_, entry) => {
    const [pattern = ''] = aliases[(turn * 7919 + entry) % aliases.length] ?? [];
    return `${/^[^*?[\\]*/.exec(pattern)?.[0]}\t${turn}*`;
  });
}

export class PoolBench {
  readonly #workload: Workload;
  readonly #index: AliasIndex;
  readonly #pool: MatchPool;
  readonly #threads: number;
  readonly #batches: { readonly from: number; readonly queries: readonly string[] }[] = [];
  #turn = 0;

  constructor(workload: Workload, threads: number) {
    this.#workload = workload;
    this.#threads = threads;
    this.#index = AliasIndex.parse(readFileSync(workload.file, 'utf8'));
    this.#pool = new MatchPool(this.#index, { threads });
    const { queries } = workload;
    for (let from = 0; from < queries.length; from += BATCH) {
      // SAFETY: the remainder is within `queries`.
      const batch = Array.from({ length: BATCH }, (_, i) => queries[(from + i) % queries.length]!);
      this.#batches.push({ from, queries: batch });
    }
  }

  async measure(changesPerSecond: number, { durationMs, warmUp }: Run): Promise<Sample> {
    // A warm-up is not over until the threads have started and compiled the search.
    for (let pass = 0; warmUp && pass < 4; pass++) await this.#checkAll();
    const start = performance.now();
    const end = start + durationMs;
    let next = 0;
    const ask = async () => {
      do {
        // SAFETY: the remainder is within `#batches`.
        const { from, queries } = this.#batches[next++ % this.#batches.length]!;
        const answers = await this.#pool.lookup(queries);
        // Check one answer in 64, a different one each time: checking all would be much of what is timed.
        for (let i = next % 64; i < BATCH; i += 64) this.#check(from + i, answers[i]);
      } while (performance.now() < end);
    };
    const changing = this.#change(changesPerSecond, start, end);
    const asking = Promise.all(Array.from({ length: 2 * this.#threads }, ask)).then(() => performance.now());
    const [waits, finished] = await Promise.all([changing, asking]);
    await this.#checkAll();
    return {
      value: (next * BATCH * 1000) / (finished - start),
      waits: waitsOf(waits),
      ...(changesPerSecond > 0 && { extra: { 'changes/s': (waits.length * 1000) / durationMs } }),
    };
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  #check(at: number, answer: readonly string[] | undefined): void {
    checkAnswer(this.#workload, at % this.#workload.queries.length, answer);
  }

  async #checkAll(): Promise<void> {
    const answers = await this.#pool.lookup(this.#workload.queries);
    check(answers.length === this.#workload.queries.length, 'the pool lost answers');
    for (const [at, answer] of answers.entries()) this.#check(at, answer);
  }

  /** Registers and removes a driver by turns, catching up when it falls behind. Gives how long each took. */
  async #change(perSecond: number, start: number, end: number): Promise<number[]> {
    const waits: number[] = [];
    if (perSecond === 0) return waits;
    for (let due = start; due < end && performance.now() < end; due += 1000 / perSecond) {
      if (due > performance.now()) await setTimeout(due - performance.now());
      const turn = this.#turn++;
      const patterns = decoyPatterns(this.#workload, turn);
      const asked = performance.now();
      await (turn % 2 === 0 ? this.#index.add('decoy\t', patterns) : this.#index.remove('decoy\t'));
      waits.push((performance.now() - asked) * 1000);
    }
    return waits;
  }
}
