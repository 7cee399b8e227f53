/** What it costs to watch drivers that do nothing. It runs in a process of its own. */
import { type Contender, check, OURS } from '../suite.ts';
import { bindEchoes, calm, coreShareOver, onNewCore } from './fixtures.ts';

export const IDLE_DRIVERS = 50;

export const ours: Contender<unknown> = {
  name: OURS,
  start: (context) =>
    onNewCore(context, async (core) => {
      const bound = await bindEchoes(core, context, { count: IDLE_DRIVERS });
      await calm();
      return {
        async measure(_work, { durationMs }) {
          // Long enough for the slowest of the host's timers to come round.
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
