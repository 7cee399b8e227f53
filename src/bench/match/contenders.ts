import { readFileSync } from 'node:fs';
import { AliasIndex } from '../../match/index.ts';
import { waitsOf } from '../stats.ts';
import { type Contender, check, OURS, type Run, type Sample } from '../suite.ts';
import { linearScan } from './linear-scan.ts';
import { decoyPatterns, PoolBench } from './pool.ts';
import { checkAnswer, checkSample, type MatchWork, type Workload } from './workload.ts';

/** Repeats `step` for the length of the run, and gives the milliseconds that one took. */
function timeEach({ durationMs }: Run, step: () => void): number {
  const start = performance.now();
  let steps = 0;
  do {
    step();
    steps++;
  } while (performance.now() - start < durationMs);
  return (performance.now() - start) / steps;
}

function countModules(index: AliasIndex, queries: readonly string[]): number {
  let modules = 0;
  for (const query of queries) modules += index.lookup(query).length;
  return modules;
}

/** Whole passes over the queries, as the peers make. */
function lookUp({ index, queries, answers }: Workload, run: Run): Sample {
  const expected = answers.reduce((sum, answer) => sum + answer.length, 0);
  const ms = timeEach(run, () => check(countModules(index, queries) === expected, 'an answer changed'));
  return { value: (queries.length * 1000) / ms };
}

async function register(workload: Workload, { durationMs }: Run): Promise<Sample> {
  const index = AliasIndex.parse(readFileSync(workload.file, 'utf8'));
  const waits: number[] = [];
  const end = performance.now() + durationMs;
  do {
    const patterns = decoyPatterns(workload, waits.length);
    const start = performance.now();
    await index.add('decoy\t', patterns);
    waits.push((performance.now() - start) * 1000);
    const found = patterns.every((pattern) => index.lookup(pattern).includes('decoy\t'));
    check(found, 'a registered pattern was not found');
    await index.remove('decoy\t');
  } while (performance.now() < end);
  return { value: waits.reduce((sum, wait) => sum + wait) / waits.length, waits: waitsOf(waits) };
}

/** Nested stars that all nearly match, on which a backtracking matcher takes exponential time. */
function hostile(stars: number, run: Run): Sample {
  const lines = Array.from({ length: stars }, (_, n) => `alias ${'*a'.repeat(n + 1)}*b m${n}\n`);
  const index = AliasIndex.parse(lines.join(''));
  const query = 'a'.repeat(4 * stars);
  check(index.lookup(`${query}b`).length === stars, 'a pattern with many stars was missed');
  return {
    value: 1000 * timeEach(run, () => check(index.lookup(query).length === 0, 'a near miss matched')),
  };
}

export const ours: Contender<MatchWork> = {
  name: OURS,
  start() {
    const pools = new Map<number, PoolBench>();
    return {
      measure(work, run) {
        const { workload } = work;
        switch (work.kind) {
          case 'lookup':
            if (run.warmUp) checkSample(workload);
            return lookUp(workload, run);
          case 'pool': {
            const pool = pools.get(work.threads) ?? new PoolBench(workload, work.threads);
            pools.set(work.threads, pool);
            return pool.measure(work.changesPerSecond, run);
          }
          case 'build':
            return { value: timeEach(run, () => AliasIndex.parse(readFileSync(workload.file, 'utf8'))) };
          case 'size':
            return { value: workload.index.byteLength / 1e6 };
          case 'register':
            return register(workload, run);
          case 'hostile':
            return hostile(work.stars, run);
        }
      },
      async close() {
        await Promise.all([...pools.values()].map((pool) => pool.close()));
      },
    };
  },
};

export const scanning: Contender<MatchWork> = {
  name: 'linear scan',
  takes: ({ kind }) => kind === 'lookup',
  start() {
    let scan: ReturnType<typeof linearScan> | undefined;
    let at = 0;
    return {
      measure({ workload }, run) {
        const lookup = (scan ??= linearScan(workload.aliases));
        const ms = timeEach(run, () => {
          // A prime step, so that a short run still samples all of the queries.
          at = (at + 7919) % workload.queries.length;
          checkAnswer(workload, at, lookup(workload.queries[at] ?? ''));
        });
        return { value: 1000 / ms };
      },
    };
  },
};

/** The least that any reader of the file must do. */
export const splitting: Contender<MatchWork> = {
  name: 'read and split',
  takes: ({ kind }) => kind === 'build',
  start: () => ({
    measure: ({ workload }, run) => ({
      value: timeEach(run, () => {
        const lines = readFileSync(workload.file, 'utf8').split('\n');
        check(lines.map((line) => line.split(' ')).length >= workload.aliases.length, 'lines were lost');
      }),
    }),
  }),
};
