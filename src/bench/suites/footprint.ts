import { inChild } from '../child.ts';
import { type Contender, OURS, type Suite } from '../suite.ts';
import { BARE } from '../workloads/bare.ts';
import { calm } from '../workloads/fixtures.ts';
import type { MemoryWork } from '../workloads/memory.ts';
import { userSuite } from '../workloads/user-drivers.ts';

const module = import.meta.resolve('../workloads/memory.js');

function inNewProcesses(name: string, exported: string): Contender<MemoryWork> {
  return {
    name,
    start: (context) => ({
      async measure(work, run) {
        // A new process has nothing to warm up.
        if (run.warmUp) return { value: 0 };
        const child = inChild<MemoryWork>({ module, name: exported }, context);
        try {
          return await child.measure(work, run);
        } finally {
          await child.close?.();
        }
      },
    }),
  };
}

export default {
  summary: 'the resident memory that one more idle driver costs',
  uses: [],
  cells: () => [
    { name: 'thread', unit: 'MB', work: { isolation: 'thread' } },
    { name: 'thread, TypeScript', unit: 'MB', work: { isolation: 'thread', typeScript: true } },
    { name: 'process', unit: 'MB', work: { isolation: 'process' } },
  ],
  contenders: [inNewProcesses(OURS, 'ours'), inNewProcesses(BARE, 'bare')],
  targets: [
    {
      name: 'an idle driver, against a bare worker',
      atMost: 1.3,
      figure: (read) => read('thread') / read('thread', BARE),
    },
  ],
} satisfies Suite<MemoryWork>;

export const onUserDriver = userSuite("each driver's heap and Buffers, which memoryMb bounds", ({ bound }) =>
  bound.map(({ driver: { name } }) => ({
    name: `${name}, idle`,
    unit: 'MB',
    work: {
      driver: name,
      async measure({ driver }) {
        await calm();
        return { value: driver.stats.memoryBytes / 2 ** 20 };
      },
    },
  })),
);
