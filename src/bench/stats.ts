import type { Histogram } from 'node:perf_hooks';
import type { Waits } from './suite.ts';

/** The smallest of `sorted` that at least `share` of them do not exceed. */
function rank(sorted: Float64Array, share: number): number {
  return sorted[Math.max(0, Math.ceil(share * sorted.length) - 1)] ?? Number.NaN;
}

export function median(values: ArrayLike<number>): number {
  const sorted = Float64Array.from(values).sort();
  return (rank(sorted, 0.5) + (sorted[sorted.length >> 1] ?? Number.NaN)) / 2;
}

/** The percentiles of a list of microseconds, or of a histogram of nanoseconds; nothing if it is empty. */
export function waitsOf(waits: ArrayLike<number> | Histogram): Waits | undefined {
  if ('percentile' in waits) {
    if (waits.count === 0) return undefined;
    const at = (percent: number) => waits.percentile(percent) / 1000;
    return { p50: at(50), p99: at(99), p999: at(99.9), max: at(100) };
  }
  if (waits.length === 0) return undefined;
  const sorted = Float64Array.from(waits).sort();
  return { p50: rank(sorted, 0.5), p99: rank(sorted, 0.99), p999: rank(sorted, 0.999), max: rank(sorted, 1) };
}

/** The slowest thread's part of a fair share: 1 when all did the same, 0 when one starved. */
export function fairnessOf(perThread: readonly number[]): number {
  const total = perThread.reduce((sum, done) => sum + done, 0);
  return total === 0 ? 0 : (Math.min(...perThread) * perThread.length) / total;
}

/** Half the range of the runs, as a part of their median. */
export function spreadOf(runs: readonly number[]): number {
  const middle = Math.abs(median(runs));
  return middle === 0 ? 0 : (Math.max(...runs) - Math.min(...runs)) / 2 / middle;
}

/** The most spans that overlap at any moment. One that starts as another ends does not overlap it. */
export function mostAtOnce(spans: readonly (readonly [start: number, end: number])[]): number {
  const starts = Float64Array.from(spans, ([start]) => start).sort();
  const ends = Float64Array.from(spans, ([, end]) => end).sort();
  let ended = 0;
  return starts.reduce((most, start, at) => {
    while (ended < at && (ends[ended] ?? Infinity) <= start) ended++;
    return Math.max(most, at + 1 - ended);
  }, 0);
}
