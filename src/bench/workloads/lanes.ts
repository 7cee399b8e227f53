import { createHistogram, performance } from 'node:perf_hooks';
import { waitsOf } from '../stats.ts';
import type { Sample } from '../suite.ts';

export interface Lane {
  /** Lanes with one `thread` count together when fairness is computed. */
  readonly thread?: number;
  step(serial: number): Promise<unknown>;
  /** Throws if `step` gave a wrong answer. */
  verify?(answer: unknown, serial: number): void;
}

/**
 * Runs all lanes at once, each one step after another and at least one, and gives the steps a second and the
 * time that each took. After a failure every lane stops, and only then does it reject.
 */
export async function runLanes(
  lanes: readonly Lane[],
  goOn: (elapsedMs: number) => boolean,
): Promise<Sample> {
  const histogram = createHistogram();
  const perThread: number[] = [];
  const failures: unknown[] = [];
  const start = performance.now();

  async function run(lane: Lane): Promise<void> {
    let serial = 0;
    let now = performance.now();
    do {
      const before = now;
      const answer = await lane.step(serial);
      now = performance.now();
      histogram.record(Math.ceil((now - before) * 1e6) || 1);
      lane.verify?.(answer, serial);
      serial++;
    } while (failures.length === 0 && goOn(now - start));
    const { thread = 0 } = lane;
    perThread[thread] = (perThread[thread] ?? 0) + serial;
  }

  await Promise.all(lanes.map((lane) => run(lane).catch((error: unknown) => failures.push(error))));
  if (failures.length > 0) throw failures[0];
  const value = (histogram.count * 1000) / (performance.now() - start);
  return { value, waits: waitsOf(histogram), perThread };
}
