/** How long a caller goes unanswered after a crash. */
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf } from '../../base/errors.ts';
import type { Isolation } from '../../core/driver-interface.ts';
import { median, waitsOf } from '../stats.ts';
import { type Context, check, type Run, type Sample, type Session } from '../suite.ts';
import { startBare } from './bare.ts';
import { bindOne, calm, driverCopy, onNewCore } from './fixtures.ts';

export interface CrashWork {
  readonly kind: 'crash';
  readonly isolation: Isolation;
  /** The crash that is timed follows another at once, before a new spare can have started. */
  readonly twice: boolean;
  readonly typeScript?: boolean;
}

/** A process that is starting does not show in `calm`. */
const SPARE_MS = { thread: 100, process: 400 };

async function timeEach({ isolation }: CrashWork, run: Run, timed: () => Promise<number>): Promise<Sample> {
  const times: number[] = [];
  const count = run.warmUp ? 1 : Math.ceil(run.durationMs / 70);
  while (times.length < count) {
    await calm();
    times.push(await timed());
    await delay(SPARE_MS[isolation]);
  }
  await calm();
  return { value: median(times), waits: waitsOf(times.map((ms) => ms * 1000)) };
}

export function crashSession(
  { isolation, typeScript }: CrashWork,
  context: Context,
): Promise<Session<CrashWork>> {
  return onNewCore(context, async (core) => {
    // With an empty window every fault is a first one, which has no back-off.
    const options = { isolation, restart: { withinMs: 0 } };
    // A file of its own: to write it again would count as an edit, after which a restart needs module hooks.
    const module = driverCopy(context, 'echo', { name: isolation }, typeScript);
    const { driver, device } = await bindOne(core, module, options);
    async function crashAndCall(): Promise<number> {
      const { restarts } = driver.stats;
      const start = performance.now();
      const outcome = await device.call('crash').catch(codeOf);
      const answer = await device.call('echo', restarts);
      const took = performance.now() - start;
      check(outcome === 'EOWNERDEAD', `the call that crashed ended with ${String(outcome)}`);
      check(answer === restarts && driver.stats.restarts === restarts + 1, 'no new worker gave the answer');
      return took;
    }
    return {
      measure: (work, run) =>
        timeEach(work, run, () => (work.twice ? crashAndCall().then(crashAndCall) : crashAndCall())),
      close: () => core.close(),
    };
  });
}

/** What a restart would cost at the least without a spare. */
export function measureColdStart(work: CrashWork, run: Run): Promise<Sample> {
  return timeEach({ ...work, isolation: 'thread' }, run, async () => {
    const start = performance.now();
    const worker = startBare(work.isolation);
    await worker.ask('residentBytes');
    const took = performance.now() - start;
    await worker.end();
    return took;
  });
}
