/** A piscina pool of one thread for each driver. It has neither events nor processes. */
import { Piscina } from 'piscina';
import type { Contender } from '../../../src/bench/suite.ts';
import { type CallWork, callContender } from '../../../src/bench/workloads/calls.ts';

const filename = new URL('callee/piscina.js', import.meta.url).href;

export default {
  ...callContender('piscina', { module: import.meta.url, name: 'default' }, async ({ workers }) => {
    // With its default of one task for each thread, the rest would wait their turn on the main thread.
    const options = {
      filename,
      minThreads: 1,
      maxThreads: 1,
      concurrentTasksPerWorker: 1000,
      recordTiming: false,
    };
    const pools = Array.from({ length: workers }, () => new Piscina<unknown, unknown>(options));
    await Promise.all(pools.map((pool) => pool.run(0)));
    return {
      callees: pools.map((pool) => ({ echo: (value) => pool.run(value) })),
      close: () => Promise.all(pools.map((pool) => pool.destroy())),
    };
  }),
  takes: ({ payload, isolation }) => payload !== 'events' && isolation === 'thread',
} satisfies Contender<CallWork>;
