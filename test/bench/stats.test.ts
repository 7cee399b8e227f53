import { createHistogram } from 'node:perf_hooks';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fairnessOf, median, mostAtOnce, spreadOf, waitsOf } from '../../src/bench/stats.ts';
import type { Target } from '../../src/bench/suite.ts';
import { judge, summarize } from '../../src/bench/summarize.ts';
import { cellOf } from './results.ts';

test('median, spread and fairness', () => {
  expect([median([100, 9, 10]), median([4, 1, 3, 2]), median([7])]).toEqual([10, 2.5, 7]);
  expect([spreadOf([90, 100, 130]), spreadOf([0, 0])]).toEqual([0.2, 0]);
  expect([fairnessOf([5, 5]), fairnessOf([1, 3]), fairnessOf([0, 9]), fairnessOf([0, 0])]).toEqual([
    1, 0.5, 0, 0,
  ]);
});

test('a list and a histogram give the same percentiles', () => {
  const micros = Array.from({ length: 1000 }, (_, at) => 1000 - at);
  const expected = { p50: 500, p99: 990, p999: 999, max: 1000 };
  expect(waitsOf(micros)).toEqual(expected);
  const histogram = createHistogram();
  expect([waitsOf([]), waitsOf(histogram)]).toEqual([undefined, undefined]);
  for (const wait of micros) histogram.record(wait * 1000);
  for (const [name, wait] of Object.entries(waitsOf(histogram) ?? {}))
    expect(wait / expected[name as keyof typeof expected]).toBeCloseTo(1, 2);
  expect.assertions(6);
});

test('mostAtOnce agrees with counting at every moment', () => {
  const span = fc.tuple(fc.nat(20), fc.integer({ min: 1, max: 8 }));
  fc.assert(
    fc.property(fc.array(span), (pairs) => {
      const spans = pairs.map(([start, length]) => [start, start + length] as const);
      const at = (time: number) => spans.filter(([start, end]) => start <= time && time < end).length;
      expect(mostAtOnce(spans)).toBe(Math.max(0, ...spans.map(([start]) => at(start))));
    }),
    { seed: 1 },
  );
});

test('runs are summed up by their median, but the worst wait by the worst', () => {
  const run = (n: number) => ({
    value: n,
    waits: { p50: n, p99: n, p999: n, max: n },
    perThread: [1, n],
    extra: { n },
  });
  expect(summarize('a', [run(1), run(9), run(3)])).toEqual({
    contender: 'a',
    value: 3,
    runs: [1, 9, 3],
    spread: 4 / 3,
    waitsUs: { p50: 3, p99: 3, p999: 3, max: 9 },
    fairness: 0.5,
    extra: { n: 3 },
  });
});

test('a target is met, missed, or not measured when a figure is absent', () => {
  const cells = [cellOf('c', 'calls/s', { drivercore: [60], peer: [10] })];
  const verdict = (goal: { atLeast: number } | { atMost: number }, peer = 'peer') => {
    const target: Target = { name: 't', ...goal, figure: (read) => read('c') / read('c', peer) };
    return judge(target, cells).verdict;
  };
  expect([verdict({ atLeast: 6 }), verdict({ atLeast: 6.1 })]).toEqual(['met', 'missed']);
  expect([verdict({ atMost: 6 }), verdict({ atMost: 5.9 })]).toEqual(['met', 'missed']);
  expect(verdict({ atLeast: 1 }, 'absent')).toBe('not measured');
  const hidden: Target = { name: 't', atLeast: 1, figure: (read) => read('absent') || 5 };
  expect(judge(hidden, cells)).toMatchObject({ figure: null, verdict: 'not measured' });
});
