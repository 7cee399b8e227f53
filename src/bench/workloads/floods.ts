/** The host's event loop under a driver that floods it. Both contenders run in a process of their own. */
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf } from '../../base/errors.ts';
import type { Device } from '../../core/api.ts';
import type { Isolation } from '../../core/driver-interface.ts';
import type { Flood } from '../drivers/flood.ts';
import { waitsOf } from '../stats.ts';
import { type Contender, check, OURS, type Run, type Sample } from '../suite.ts';
import { BARE, startBare } from './bare.ts';
import { bindEchoes, bindOne, calm, driverCopy, onNewCore } from './fixtures.ts';
import { runLanes } from './lanes.ts';

export interface FloodWork {
  readonly kind: 'flood';
  readonly flood: Flood | 'large replies';
  readonly isolation: Isolation;
}

/** A flood never yields, so a longer one would be ended as a hang. */
const floodMs = ({ durationMs }: Run) => Math.min(durationMs * 2, 3000);

/** The gaps between the ticks of a 1 ms timer, from the start of `flood` until the host has dealt with it. */
async function stallsUnder(flood: () => Promise<unknown>): Promise<Sample> {
  const gaps: number[] = [];
  let last = performance.now();
  const timer = setInterval(() => {
    const now = performance.now();
    gaps.push((now - last) * 1000);
    last = now;
  }, 1);
  let sent: unknown;
  try {
    sent = await flood();
    // The tick that ends the last stall.
    await delay(2);
  } finally {
    clearInterval(timer);
  }
  const waits = waitsOf(gaps);
  return {
    value: (waits?.max ?? Number.NaN) / 1000,
    waits,
    extra: typeof sent === 'number' ? { sent } : undefined,
  };
}

/** Gives how many it sent, unless it was ended for it. */
async function flood(device: Device, { flood: kind }: FloodWork, ms: number): Promise<unknown> {
  if (kind === 'large replies') {
    const lanes = Array.from({ length: 32 }, () => ({ step: () => device.call('block') }));
    return (await runLanes(lanes, (elapsedMs) => elapsedMs < ms)).perThread?.[0];
  }
  return device.call('flood', kind, ms).catch((error: unknown) => {
    // To end the driver is one way of containing its flood.
    const fault = codeOf(error) === 'EOWNERDEAD' ? device.driver?.lastFault?.kind : undefined;
    if (fault !== 'flood' && fault !== 'memory') throw error;
  });
}

export const ours: Contender<FloodWork> = {
  name: OURS,
  start: (context) =>
    onNewCore(context, async (core) => {
      const [bystander] = await bindEchoes(core, context, { count: 1 });
      const module = driverCopy(context, 'flood', { name: 'flood' });
      // Without listeners, the core might skip the work that is being measured.
      core.on('log', () => {});
      core.on('event', () => {});
      return {
        async measure(work, run) {
          const { driver, device } = await bindOne(core, module, { isolation: work.isolation });
          await calm();
          try {
            const sample = await stallsUnder(() =>
              flood(device, work, floodMs(run)).finally(() => core.settle()),
            );
            check((await bystander?.device.call('echo', 1)) === 1, 'a bystander gave a wrong answer');
            check(bystander?.driver.stats.faults === 0, 'a bystander was restarted');
            const fault = driver.lastFault?.kind;
            if (fault)
              context.note(`a flood of ${work.flood} in a ${work.isolation} ends in a ${fault} fault`);
            return sample;
          } finally {
            await driver.unload();
            await device.remove();
            await calm();
          }
        },
        close: () => core.close(),
      };
    }),
};

export const bare: Contender<FloodWork> = {
  name: BARE,
  start: () => ({
    async measure(work, run) {
      const worker = startBare('thread');
      try {
        await worker.ask('residentBytes');
        const kind = work.flood === 'stdout' ? 'stdout' : 'events';
        return await stallsUnder(() => worker.ask({ flood: kind, ms: floodMs(run) }));
      } finally {
        await worker.end();
      }
    },
  }),
};
