import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { traceDocument } from '../../src/trace/events.ts';
import { TraceFile } from '../../src/trace/index.ts';
import { tempFolder } from '../support/files.ts';

interface Event {
  ph: string;
  name: string;
  tid: number;
  ts: number;
  dur: number;
}

const slicesIn = (text: string): Event[] =>
  JSON.parse(text).traceEvents.filter(({ ph }: Event) => ph === 'X');
const span = (start: number, end: number, track = 'dev0') => ({
  category: 'callback',
  name: `at ${start}`,
  track,
  start,
  end,
});

test('a span becomes a complete event, in microseconds, on a row named after its track', () => {
  expect(JSON.parse(traceDocument([span(1.5, 4)], 0)).traceEvents).toEqual([
    { ph: 'M', name: 'process_name', pid: 1, args: { name: 'drivercore' } },
    { ph: 'M', name: 'thread_name', pid: 1, tid: 2, args: { name: 'dev0' } },
    { ph: 'X', cat: 'callback', name: 'at 1.5', pid: 1, tid: 2, ts: 1500, dur: 2500 },
  ]);
});

test('no span is lost, and none overlaps another on its row', () => {
  const spans = fc.array(fc.tuple(fc.nat(50), fc.nat(10), fc.constantFrom('a', 'b')), { maxLength: 40 });
  fc.assert(
    fc.property(spans, (given) => {
      const slices = slicesIn(
        traceDocument(
          given.map(([at, length, track]) => span(at, at + length, track)),
          0,
        ),
      );
      expect(slices).toHaveLength(given.length);
      const overlap = (a: Event, b: Event) =>
        a !== b && a.tid === b.tid && a.ts <= b.ts && b.ts < a.ts + a.dur;
      expect(slices.filter((a) => slices.some((b) => overlap(a, b)))).toEqual([]);
    }),
    { seed: 1 },
  );
});

test('past its limit a trace keeps its beginning and its end, and says so', () => {
  const path = join(tempFolder(), 'trace.json');
  const trace = new TraceFile(path, 4);
  for (let at = 0; at < 11; at++) trace.record(span(at, at + 1));
  expect(trace.close()).toContain('7 from the middle were dropped');
  expect(slicesIn(readFileSync(path, 'utf8')).map(({ name }) => name)).toEqual([
    'at 0',
    'at 1',
    'at 9',
    'at 10',
  ]);
});

test('a path that cannot be written is refused at once', () => {
  const folder = tempFolder();
  expect(() => new TraceFile(join(folder, 'absent/trace.json'))).toThrow('its folder does not exist');
  expect(() => new TraceFile(folder)).toThrow('it is a folder');
});
