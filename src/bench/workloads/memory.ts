/** The memory of idle workers. Each run has a new process, since freed memory is seldom given back. */
import type { Isolation } from '../../core/driver-interface.ts';
import { median } from '../stats.ts';
import { type Contender, OURS, type Sample } from '../suite.ts';
import { BARE, type BareWorker, startBare } from './bare.ts';
import { bindEchoes, calm, onNewCore } from './fixtures.ts';

export interface MemoryWork {
  readonly isolation: Isolation;
  readonly typeScript?: boolean;
}

/** Starts one more worker, and gives the way to ask it for the size of its process. */
type AddWorker = (serial: number) => Promise<() => Promise<unknown>>;

const WORKERS = { thread: 20, process: 3 };
const MB = 2 ** 20;

async function residentBytes(): Promise<number> {
  await calm();
  globalThis.gc?.();
  await calm();
  return process.memoryUsage.rss();
}

async function weigh({ isolation }: MemoryWork, add: AddWorker): Promise<Sample> {
  const empty = await residentBytes();
  // The first worker also pays for what all of them share.
  await add(0);
  const before = await residentBytes();
  const count = WORKERS[isolation];
  const sizes = [];
  for (let serial = 1; serial <= count; serial++) sizes.push(await add(serial));
  const inHost = ((await residentBytes()) - before) / count;
  if (isolation === 'thread')
    return { value: inHost / MB, extra: { 'MB for the first': (before - empty) / MB } };
  const own = await Promise.all(sizes.map(async (size) => Number(await size())));
  return { value: median(own) / MB };
}

export const ours: Contender<MemoryWork> = {
  name: OURS,
  start: (context) =>
    onNewCore(context, async (core) => ({
      measure: (work) =>
        weigh(work, async (first) => {
          const [bound] = await bindEchoes(core, context, { first, count: 1, ...work });
          await bound?.device.call('echo', first);
          return async () => bound?.device.call('residentBytes');
        }),
      close: () => core.close(),
    })),
};

export const bare: Contender<MemoryWork> = {
  name: BARE,
  start() {
    const workers: BareWorker[] = [];
    return {
      measure: (work) =>
        weigh(work, async () => {
          const worker = startBare(work.isolation);
          workers.push(worker);
          await worker.ask('residentBytes');
          return () => worker.ask('residentBytes');
        }),
      close: () => Promise.all(workers.map((worker) => worker.end())),
    };
  },
};
