/** `pthread_rwlock_t` with its default attributes, driven by bench/c/rwlock.c. */
import { sampleOf } from '../../../src/bench/lock/sample.ts';
import {
  batchOf,
  firstRandom,
  type LockWork,
  type Phase,
  type PhaseResult,
  writeThresholdOf,
} from '../../../src/bench/lock/work.ts';
import type { Contender } from '../../../src/bench/suite.ts';
import { compileHarness } from '../../harness.ts';

export default {
  name: 'glibc',
  takes: ({ kind }) => kind !== 'async',
  async start(context) {
    const harness = await compileHarness('rwlock.c', context, { flags: ['-pthread'], needs: 'glibc' });
    const runPhase = async (phase: Phase): Promise<PhaseResult> =>
      JSON.parse(
        await harness(
          phase.durationMs,
          phase.holdUs,
          writeThresholdOf(phase),
          batchOf(phase),
          Number(phase.timed),
          Number(phase.kind === 'lone writer'),
          ...Array.from({ length: phase.threads }, (_, index) => firstRandom(phase.seed, index) >>> 0),
        ),
      );
    return { measure: (work, run) => sampleOf(work, run, runPhase) };
  },
} satisfies Contender<LockWork>;
