import { check, type Run, type Sample } from '../suite.ts';
import { percentilesOf } from './histogram.ts';
import type { LockWork, Phase, PhaseResult, ThreadResult } from './work.ts';

/** A lone writer acquires only some hundred times a second, and a p99 needs more than a handful. */
const LONE_WRITER_STRETCH = 5;

const sum = (values: readonly number[]) => values.reduce((total, value) => total + value, 0);

function checked({ threads, counter, overlaps }: PhaseResult): readonly ThreadResult[] {
  const written = sum(threads.map((thread) => thread.written));
  check(overlaps === 0, `no mutual exclusion: ${overlaps} holders saw another's write under way`);
  check(counter === (written | 0), `no mutual exclusion: ${written} writes counted to ${counter}`);
  return threads;
}

function rateOf(threads: readonly ThreadResult[]): number {
  const seconds = Math.max(...threads.map((thread) => thread.elapsedMs)) / 1000;
  return sum(threads.map((thread) => thread.acquired)) / seconds;
}

/** One run of a cell, for any contender that can run a phase. */
export async function sampleOf(
  work: LockWork,
  { durationMs, seed, warmUp }: Run,
  runPhase: (phase: Phase) => Promise<PhaseResult>,
): Promise<Sample> {
  const run = async (timed: boolean, ms: number) =>
    checked(await runPhase({ ...work, seed, timed, durationMs: ms }));

  if (work.kind === 'lone writer') {
    const threads = await run(false, warmUp ? durationMs : durationMs * LONE_WRITER_STRETCH);
    const waits = percentilesOf(threads.map((thread) => thread.waits));
    check(waits !== undefined, 'the writer never wrote');
    const extra = { writes: threads[0]?.written ?? 0, 'reads/s': rateOf(threads.slice(1)) };
    return { value: waits.p99 / 1000, waits, extra };
  }
  const threads = await run(false, durationMs);
  const timed = await run(true, durationMs / 2);
  return {
    value: rateOf(threads),
    perThread: threads.map((thread) => thread.acquired),
    waits: percentilesOf(timed.map((thread) => thread.waits)),
  };
}
