import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { contenderOf } from '../../src/bench/lock/contender.ts';
import { BUCKETS, bucketOf, percentilesOf } from '../../src/bench/lock/histogram.ts';
import type { LockModule, LockWork } from '../../src/bench/lock/work.ts';
import type { BenchResult } from '../../src/bench/result.ts';
import { projectPath, tempFolder } from '../support/files.ts';
import { needsTool } from '../support/needs.ts';

test('percentiles are within a bucket of the truth, over several threads', () => {
  const histograms = [0, 1].map(() => Array.from({ length: BUCKETS }, () => 0));
  for (let us = 1; us <= 10_000; us++) {
    const histogram = histograms[us % 2] ?? [];
    histogram[bucketOf(us * 1000)] = (histogram[bucketOf(us * 1000)] ?? 0) + 1;
  }
  const waits = percentilesOf(histograms) ?? expect.unreachable();
  const ratios = [waits.p50 / 5000, waits.p99 / 9900, waits.p999 / 9990, waits.max / 10_000];
  expect(Math.min(...ratios)).toBeGreaterThanOrEqual(1);
  expect(Math.max(...ratios)).toBeLessThan(1.04);
  expect(bucketOf(1e12)).toBe(BUCKETS - 1);
  expect(percentilesOf([])).toBeUndefined();
});

test.for<LockWork>([
  { kind: 'mixed', threads: 4, tasks: 1, writePercent: 50, holdUs: 1000 },
  { kind: 'async', threads: 1, tasks: 10, writePercent: 50, holdUs: 0 },
])('a lock that does not exclude fails the self-check of $kind work', async (work) => {
  const { lock }: { lock: LockModule } = await import(projectPath('test/sync/fixtures/no-lock.mjs'));
  const context = { seed: 1, durationMs: 300, core: {}, scratch: tempFolder(), note() {} };
  const session = await contenderOf(lock).start(context);
  onTestFinished(async () => {
    await session.close?.();
  });
  await expect(session.measure(work, { ...context, warmUp: false })).rejects.toThrow(/no mutual exclusion/);
});

test('every contender runs the cells that the options ask for', { tags: 'slow' }, async (context) => {
  needsTool(context, 'cc');
  const options = '--threads 1,2 --writes 10 --hold 100 --duration 10 --runs 1 --json'.split(' ');
  const { stdout } = await promisify(execFile)(process.execPath, [
    projectPath('dist/bench/main.js'),
    'lock',
    ...options,
  ]);
  const { suites }: BenchResult = JSON.parse(stdout);
  const { cells, failures } = suites[0] ?? expect.unreachable();
  const blocking = ['drivercore', 'glibc', 'multithreading', 'one-word'];
  const awaiting = ['drivercore', 'async-mutex', 'multithreading'];
  expect(failures).toEqual([]);
  expect(cells.map(({ name, results }) => [name, results.map(({ contender }) => contender)])).toEqual([
    ['1 thread, 10% writes', blocking],
    ['2 threads, 10% writes', blocking],
    ['1 async task, 10% writes', awaiting],
    ['100 async tasks, 10% writes', awaiting],
    ['lone writer among 1 reader, p99', blocking],
  ]);
  // A hold of 100 µs allows no more, however fast the machine.
  for (const { value } of cells[0]?.results ?? []) expect(value).toBeLessThanOrEqual(10_000);
});
