import { contenderOf } from '../lock/contender.ts';
import { lock } from '../lock/rwsem.ts';
import type { LockWork } from '../lock/work.ts';
import { type Cell, type Context, type Figures, OURS, type Suite, type Target } from '../suite.ts';

const THREADS = [1, 2, 8];
const WRITES = [0, 1, 10, 50];
const ASYNC_TASKS = [1, 100];
const ASYNC_WRITES = [10];

const counted = (count: number, noun: string) => `${count} ${noun}${count === 1 ? '' : 's'}`;
const mixedName = (threads: number, writes: number) => `${counted(threads, 'thread')}, ${writes}% writes`;
const loneName = (threads: number) => `lone writer among ${counted(threads - 1, 'reader')}, p99`;

function cells(context: Context): Cell<LockWork>[] {
  const { threads = THREADS, writes, hold = 0 } = context;
  context.note(
    `Each hold lasts ${hold} µs. Waits are timed in a pass of their own, and include a look at the clock.`,
  );
  const base = { threads: 1, tasks: 1, writePercent: 0, holdUs: hold };
  const mixed = threads.flatMap((count) =>
    (writes ?? WRITES).map(
      (writePercent): Cell<LockWork> => ({
        name: mixedName(count, writePercent),
        work: { ...base, kind: 'mixed', threads: count, writePercent },
        unit: 'locks/s',
        curve: { chart: `${writePercent}% writes`, axis: 'threads', x: count },
      }),
    ),
  );
  const awaited = (threads.includes(1) ? ASYNC_TASKS : []).flatMap((tasks) =>
    (writes ?? ASYNC_WRITES).map(
      (writePercent): Cell<LockWork> => ({
        name: `${counted(tasks, 'async task')}, ${writePercent}% writes`,
        work: { ...base, kind: 'async', tasks, writePercent },
        unit: 'locks/s',
      }),
    ),
  );
  const most = Math.max(...threads);
  const lone: Cell<LockWork> = {
    name: loneName(most),
    work: { ...base, kind: 'lone writer', threads: most },
    unit: 'ms',
  };
  return [...mixed, ...awaited, ...(most > 1 ? [lone] : [])];
}

const against = (read: Figures, peer: string, cell: string) => read(cell) / read(cell, peer);

const targets: Target[] = [
  ...THREADS.map((threads) => ({
    name: `${counted(threads, 'thread')}, worst write share, against multithreading`,
    atLeast: 15,
    figure: (read: Figures) =>
      Math.min(...WRITES.map((writes) => against(read, 'multithreading', mixedName(threads, writes)))),
  })),
  ...[0, 1].map((writes) => ({
    name: `${mixedName(2, writes)}, against glibc`,
    atLeast: 1.8,
    figure: (read: Figures) => against(read, 'glibc', mixedName(2, writes)),
  })),
  {
    name: 'two readers against one',
    atLeast: 1.7,
    figure: (read) => read(mixedName(2, 0)) / read(mixedName(1, 0)),
  },
  {
    name: "8 threads, the slowest one's part of a fair share",
    atLeast: 0.25,
    figure: (read) => Math.min(...WRITES.map((writes) => read(mixedName(8, writes), OURS, 'fairness'))),
  },
  { name: loneName(8), unit: 'ms', atMost: 25, figure: (read) => read(loneName(8)) },
];

export default {
  summary: 'acquisitions of one read-write lock by contending threads',
  uses: ['threads', 'writes', 'hold'],
  cells,
  contenders: [contenderOf(lock)],
  targets,
} satisfies Suite<LockWork>;
