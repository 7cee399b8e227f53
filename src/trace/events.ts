/** The trace-event format, which Perfetto and chrome://tracing open. */
import type { Span } from '../base/trace.ts';

export type TimelineSpan = Omit<Span, 'category'> & { readonly category: string };

/** In whole microseconds, so that rounding in a viewer cannot make neighbours overlap. */
interface Slice {
  readonly span: TimelineSpan;
  readonly start: number;
  readonly end: number;
  lane: number;
}

function sliceOf(span: TimelineSpan): Slice {
  const start = Math.round(span.start * 1000);
  return { span, start, end: Math.max(start + 1, Math.round(span.end * 1000)), lane: 0 };
}

/**
 * A viewer draws the slices of one row as a call stack, and drops those that overlap without nesting.
 * So each slice gets a lane that is free for its whole length. Gives the number of lanes.
 */
function assignLanes(slices: Slice[]): number {
  const byEnd = slices.toSorted((a, b) => a.end - b.end);
  let free: number[] = [];
  let lanes = 0;
  let ended = 0;
  for (const slice of slices.sort((a, b) => a.start - b.start)) {
    for (let next = byEnd[ended]; next && next.end <= slice.start; next = byEnd[++ended])
      free.push(next.lane);
    // After a burst, go back to the top lane.
    if (free.length === lanes) [free, lanes] = [[], 0];
    slice.lane = free.pop() ?? lanes++;
  }
  return slices.reduce((most, slice) => Math.max(most, slice.lane + 1), 0);
}

/** One JSON document, with an event on each line. */
export function traceDocument(spans: readonly TimelineSpan[], dropped: number): string {
  const tracks = new Map<string, Slice[]>();
  for (const span of spans) {
    const slices = tracks.get(span.track) ?? [];
    tracks.set(span.track, slices);
    slices.push(sliceOf(span));
  }
  const pid = 1;
  const events: object[] = [{ ph: 'M', name: 'process_name', pid, args: { name: 'drivercore' } }];
  // The thread whose ID is the process's would be shown as its main thread.
  let firstRow = pid + 1;
  for (const [track, slices] of tracks) {
    const lanes = assignLanes(slices);
    for (let lane = 0; lane < lanes; lane++) {
      const name = lane === 0 ? track : `${track} (${lane + 1})`;
      events.push({ ph: 'M', name: 'thread_name', pid, tid: firstRow + lane, args: { name } });
    }
    for (const { span, start, end, lane } of slices) {
      const tid = firstRow + lane;
      events.push({ ph: 'X', cat: span.category, name: span.name, pid, tid, ts: start, dur: end - start });
    }
    firstRow += lanes;
  }
  const lines = events.map((event) => JSON.stringify(event)).join(',\n');
  return `{"displayTimeUnit":"ms","otherData":{"droppedSpans":${dropped}},"traceEvents":[\n${lines}\n]}\n`;
}
