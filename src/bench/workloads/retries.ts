/** What it costs to keep trying devices that are away. It runs in a process of its own. */
import { setTimeout as delay } from 'node:timers/promises';
import type { Core } from '../../runtime/api.ts';
import { type Contender, check, OURS } from '../suite.ts';
import { coreShareOver, driverCopy, onNewCore } from './fixtures.ts';

export const OFFLINE_DEVICES = 1000;
const BATCHES = 100;

const addOffline = (core: Core, first: number, count: number) =>
  core.addDevices(
    Array.from({ length: count }, (_, at) => ({ bus: 'platform', name: `offline.${first + at}` })),
  );

/** Of devices that fail together, the largest percentage whose next tries fall in one sixtieth of the back-off. */
async function mostDueTogether(core: Core, capMs: number): Promise<number> {
  const devices = await addOffline(core, 0, OFFLINE_DEVICES);
  await core.settle();
  const times = devices.flatMap(({ whyUnbound }) => whyUnbound?.retryAt ?? []);
  check(times.length > 0, 'no device waits for a retry');
  const most = Math.max(
    ...times.map((from) => times.filter((at) => at >= from && at < from + capMs / 60).length),
  );
  await Promise.all(devices.map((device) => device.remove()));
  return (100 * most) / times.length;
}

export const ours: Contender<unknown> = {
  name: OURS,
  start: (context) =>
    onNewCore(context, async (core) => {
      // The default cap, at the default duration.
      const capMs = Math.min(60_000, 300 * context.durationMs);
      const module = driverCopy(context, 'offline', { name: 'offline' });
      await core.loadDriver(module, { retry: { minMs: capMs, maxMs: capMs } });
      const extra = { '% due in the busiest second': await mostDueTogether(core, capMs) };
      // Spread over one mean wait, as jitter spreads them in the long run, so that any window is a fair sample.
      for (let first = 0; first < OFFLINE_DEVICES; first += OFFLINE_DEVICES / BATCHES) {
        await addOffline(core, first, OFFLINE_DEVICES / BATCHES);
        await delay((0.9 * capMs) / BATCHES);
      }
      let tries = 0;
      core.on('log', () => tries++);
      return {
        async measure(_work, { durationMs }) {
          const [before, ms] = [tries, durationMs * 20];
          const share = await coreShareOver(ms);
          check(tries > before, 'no device was tried again');
          return { value: share * 100, extra: { ...extra, 'tries/s': ((tries - before) * 1000) / ms } };
        },
        close: () => core.close(),
      };
    }),
};
