/** The work of the `call` suite, the same for this project and for its peers. */
import type { Isolation } from '../../core/driver-interface.ts';
import { type Exported, inChild } from '../child.ts';
import { keyedSession } from '../keyed-session.ts';
import { type Contender, type Context, check, OURS, type Run, type Sample } from '../suite.ts';
import { bindEchoes, calm, longWarmUp, onNewCore } from './fixtures.ts';
import { type Lane, runLanes } from './lanes.ts';

export interface CallWork {
  readonly payload: 'number' | 'object' | 'bytes' | 'events';
  readonly isolation: Isolation;
  readonly workers: number;
  /** For each worker. */
  readonly inFlight: number;
  readonly pinned: boolean;
}

/** One worker, as its caller sees it. */
export interface Callee {
  echo(value: unknown): Promise<unknown>;
  /** Has it send the events 0 to `count` - 1. They are heard before this resolves. */
  burst?(count: number, hear: (serial: number) => void): Promise<unknown>;
}

export interface Callees {
  readonly callees: readonly Callee[];
  close(): Promise<unknown>;
}

const BURST = 1000;
const bytes = Uint8Array.from({ length: 64 * 1024 }, (_, at) => at % 251);

const wrongAnswer = 'a call was answered with something other than its argument';
const laneFor = {
  number: (callee, lane) => ({
    // No two calls in flight have the same argument, so an answer that went to another caller is seen.
    step: (serial) => callee.echo((serial % 1e5) * 1e3 + lane),
    verify: (answer, serial) => check(answer === (serial % 1e5) * 1e3 + lane, wrongAnswer),
  }),
  object: (callee) => ({
    step: (serial) => callee.echo({ register: 'status', serial, flags: [1, 2, 3], valid: true }),
    verify: (answer, serial) =>
      check(answer instanceof Object && 'serial' in answer && answer.serial === serial, wrongAnswer),
  }),
  bytes: (callee) => ({
    step: () => callee.echo(bytes),
    verify: (answer) =>
      check(answer instanceof Uint8Array && Buffer.compare(answer, bytes) === 0, wrongAnswer),
  }),
} satisfies Record<string, (callee: Callee, lane: number) => Lane>;

/** Counts the events that arrive, since those past the driver's rate limit are dropped. */
async function measureEvents(
  callee: Callee | undefined,
  { durationMs }: Pick<Run, 'durationMs'>,
): Promise<Sample> {
  let [sent, heard, last, ordered] = [0, 0, -1, true];
  const hear = (serial: number) => {
    ordered &&= serial > last;
    last = serial;
    heard++;
  };
  const start = performance.now();
  do {
    last = -1;
    await callee?.burst?.(BURST, hear);
    sent += BURST;
  } while (performance.now() - start < durationMs);
  const value = (heard * 1000) / (performance.now() - start);
  check(ordered, 'events arrived out of order');
  check(heard > 0, 'no event arrived');
  return { value, extra: heard < sent ? { 'dropped %': (100 * (sent - heard)) / sent } : undefined };
}

function measureCalls(
  callees: readonly Callee[],
  work: CallWork,
  run: Pick<Run, 'durationMs'>,
): Promise<Sample> {
  const { payload, inFlight } = work;
  if (payload === 'events') return measureEvents(callees[0], run);
  const lanes = callees.flatMap((callee, thread) =>
    Array.from({ length: inFlight }, (_, lane) => ({ ...laneFor[payload](callee, lane), thread })),
  );
  return runLanes(lanes, (elapsedMs) => elapsedMs < run.durationMs);
}

/** `self` is where the result is exported, so that a pinned process can load it. */
export function callContender(
  name: string,
  self: Exported,
  connect: (work: CallWork, context: Context) => Promise<Callees>,
): Contender<CallWork> {
  async function openSession(first: CallWork, context: Context) {
    if (first.pinned) {
      const child = inChild<CallWork>(self, context, { pinned: true });
      return {
        ...child,
        measure: (work: CallWork, run: Run) => child.measure({ ...work, pinned: false }, run),
      };
    }
    const connected = await connect(first, context);
    await calm();
    return {
      measure: (work: CallWork, run: Run) =>
        measureCalls(connected.callees, work, run.warmUp ? longWarmUp(context) : run),
      close: () => connected.close(),
    };
  }
  const keyOf = ({ pinned, isolation, workers }: CallWork) => pinned || `${isolation} ${workers}`;
  return { name, start: (context) => keyedSession(keyOf, (work) => openSession(work, context)) };
}

export const ours = callContender(OURS, { module: import.meta.url, name: 'ours' }, (work, context) =>
  onNewCore(context, async (core) => {
    const bound = await bindEchoes(core, context, { count: work.workers, isolation: work.isolation });
    const callees = bound.map(
      ({ device }): Callee => ({
        echo: (value) => device.call('echo', value),
        burst: (count, hear) => {
          const stopListening = device.on('tick', hear);
          return device.call('burst', count).finally(stopListening);
        },
      }),
    );
    return { callees, close: () => core.close() };
  }),
);
