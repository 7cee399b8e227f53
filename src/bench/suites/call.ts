import { count } from '../format.ts';
import type { Cell, Suite, Target } from '../suite.ts';
import { type CallWork, ours } from '../workloads/calls.ts';
import { userSuite } from '../workloads/user-drivers.ts';
import { inFlightName, opCells } from '../workloads/user-calls.ts';

function cell(name: string, work: Partial<CallWork>): Cell<CallWork> {
  return {
    name,
    unit: work.payload === 'events' ? 'events/s' : 'calls/s',
    work: { payload: 'number', isolation: 'thread', workers: 1, inFlight: 1, pinned: false, ...work },
  };
}

function againstComlink(name: string, atLeast: number): Target {
  return { name: `${name}, against comlink`, atLeast, figure: (read) => read(name) / read(name, 'comlink') };
}

export default {
  summary: "a driver's op and events, there and back",
  uses: ['threads'],
  cells: ({ threads = [2, 8] }) => [
    ...[1, 10, 100, 1000].map((inFlight) => ({
      ...cell(inFlightName(inFlight), { inFlight }),
      curve: { chart: 'one driver', axis: 'calls in flight', x: inFlight },
    })),
    cell('an object, one at a time', { payload: 'object' }),
    cell('64 KiB, one at a time', { payload: 'bytes' }),
    cell('events', { payload: 'events' }),
    ...threads.map((workers) => ({
      ...cell(`${count(workers, 'driver')}, 10 in flight each`, { workers, inFlight: 10 }),
      curve: { chart: 'several drivers', axis: 'driver threads', x: workers },
    })),
    ...[1, 1000].map((inFlight) => cell(`one core, ${inFlightName(inFlight)}`, { inFlight, pinned: true })),
    ...[1, 1000].map((inFlight) =>
      cell(`process, ${inFlightName(inFlight)}`, { inFlight, isolation: 'process' }),
    ),
    cell('process, events', { payload: 'events', isolation: 'process' }),
  ],
  contenders: [ours],
  targets: [
    againstComlink('one at a time', 6),
    againstComlink('1,000 in flight', 12),
    againstComlink('one core, one at a time', 1),
    againstComlink('one core, 1,000 in flight', 1),
  ],
} satisfies Suite<CallWork>;

export const onUserDriver = userSuite("each driver's ops, there and back", opCells, ['op', 'args']);
