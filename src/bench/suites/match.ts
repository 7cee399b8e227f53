import { ours, scanning, splitting } from '../match/contenders.ts';
import { loadWorkload, type MatchWork } from '../match/workload.ts';
import type { Cell, Suite } from '../suite.ts';

const CHANGES_PER_SECOND = 100;
const ONE_THREAD = 'one thread';
const BUILD = 'build the index';
const SIZE = 'size of the index';
const REGISTER = 'register 10 patterns';

const poolCell = (threads: number, changes: number) =>
  `pool of ${threads}${changes > 0 ? `, ${changes} changes/s` : ''}`;
const hostileCell = (stars: number) => `${stars} nested stars`;

export default {
  summary: 'Modalias look-ups in the shared index: in one thread, and in a pool while the index changes',
  uses: ['threads', 'aliases', 'queries'],
  async cells(context) {
    const workload = await loadWorkload(context);
    const pools = [0, CHANGES_PER_SECOND].flatMap((changesPerSecond) =>
      (context.threads ?? [1, 2]).map(
        (threads): Cell<MatchWork> => ({
          name: poolCell(threads, changesPerSecond),
          work: { workload, kind: 'pool', threads, changesPerSecond },
          unit: 'look-ups/s',
          curve: { chart: `Pool, ${changesPerSecond} changes a second`, axis: 'threads', x: threads },
        }),
      ),
    );
    context.note('the waits of a pool are those of the changes to its index');
    return [
      { name: ONE_THREAD, work: { workload, kind: 'lookup' }, unit: 'look-ups/s' },
      ...pools,
      { name: BUILD, work: { workload, kind: 'build' }, unit: 'ms' },
      { name: SIZE, work: { workload, kind: 'size' }, unit: 'MB' },
      { name: REGISTER, work: { workload, kind: 'register' }, unit: 'µs' },
      ...[32, 64].map(
        (stars): Cell<MatchWork> => ({
          name: hostileCell(stars),
          work: { workload, kind: 'hostile', stars },
          unit: 'µs',
        }),
      ),
    ];
  },
  contenders: [ours, scanning, splitting],
  targets: [
    {
      name: 'one thread against libkmod',
      atLeast: 20,
      figure: (read) => read(ONE_THREAD) / read(ONE_THREAD, 'libkmod'),
    },
    {
      name: 'a pool of two against one thread',
      atLeast: 1.6,
      figure: (read) => read(poolCell(2, 0)) / read(ONE_THREAD),
    },
    {
      name: `kept by a pool of two under ${CHANGES_PER_SECOND} changes a second`,
      unit: '%',
      atLeast: 70,
      figure: (read) => (100 * read(poolCell(2, CHANGES_PER_SECOND))) / read(poolCell(2, 0)),
    },
    { name: SIZE, unit: 'MB', atMost: 1.5, figure: (read) => read(SIZE) },
    {
      name: 'building against reading and splitting',
      atMost: 10,
      figure: (read) => read(BUILD) / read(BUILD, 'read and split'),
    },
    {
      name: 'a registration as a part of a build',
      unit: '%',
      atMost: 1,
      figure: (read) => (100 * read(REGISTER)) / (1000 * read(BUILD)),
    },
    {
      // The trie and the query both double, so four is the square and the rest is room for noise.
      name: 'twice the stars and twice the query',
      atMost: 6,
      figure: (read) => read(hostileCell(64)) / read(hostileCell(32)),
    },
  ],
} satisfies Suite<MatchWork>;
