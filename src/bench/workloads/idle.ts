/** What it costs to watch drivers that do nothing. It runs in a process of its own. */
import { setTimeout as delay } from 'node:timers/promises';
import { type Contender, check, OURS } from '../suite.ts';
import { bindEchoes, calm, coreShareOver, onNewCore } from './fixtures.ts';

export const IDLE_DRIVERS = 50;
/** For this long after its start, V8 collects and shrinks the heap of any idle worker, a bare one too. */
const V8_TIDIES_MS = 40_000;

export const ours: Contender<unknown> = {
  name: OURS,
  start: (context) =>
    onNewCore(context, async (core) => {
      const bound = await bindEchoes(core, context, { count: IDLE_DRIVERS });
      const settledAt = performance.now() + Math.min(V8_TIDIES_MS, context.durationMs * 200);
      await calm();
      return {
        async measure(_work, { durationMs, warmUp }) {
          if (warmUp) return { value: 0 };
          await delay(Math.max(0, settledAt - performance.now()));
          const share = await coreShareOver(durationMs * 20);
          const watched = bound.every(
            ({ driver }) => driver.state === 'running' && driver.stats.faults === 0,
          );
          check(watched, 'an idle driver was taken for a faulty one');
          return { value: share * 100 };
        },
        close: () => core.close(),
      };
    }),
};
