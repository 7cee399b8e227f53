/** Waits in buckets 3% wide. `createHistogram` costs more than a lock does, and a C peer cannot fill it. */
import type { Waits } from '../suite.ts';

const PER_DOUBLING = 32;
/** A wait is counted in units of 4 ns, so that 32 bits reach 17 s. */
const UNIT_NS = 4;
export const BUCKETS = 28 * PER_DOUBLING;

export function bucketOf(nanoseconds: number): number {
  const units = Math.min(nanoseconds / UNIT_NS, 0xffffffff) >>> 0;
  const shift = Math.max(0, 26 - Math.clz32(units));
  return shift * PER_DOUBLING + (units >>> shift);
}

function upperBoundUs(bucket: number): number {
  const shift = Math.max(0, Math.floor(bucket / PER_DOUBLING) - 1);
  return ((bucket - shift * PER_DOUBLING + 1) * 2 ** shift * UNIT_NS) / 1000;
}

/** The percentiles of several threads' histograms together, rounded up; nothing if all are empty. */
export function percentilesOf(histograms: readonly ArrayLike<number>[]): Waits | undefined {
  let total = 0;
  const upTo = Array.from({ length: BUCKETS }, (_, bucket) => {
    for (const histogram of histograms) total += histogram[bucket] ?? 0;
    return total;
  });
  if (total === 0) return undefined;
  const at = (share: number) => upperBoundUs(upTo.findIndex((count) => count >= share * total));
  return { p50: at(0.5), p99: at(0.99), p999: at(0.999), max: at(1) };
}
