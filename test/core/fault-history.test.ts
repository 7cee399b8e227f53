import { expect, test } from 'vitest';
import { FaultHistory } from '../../src/core/lifecycle/fault-history.ts';

const DEFAULT = { max: 5, withinMs: 60_000 };
const devices = (count) => Array.from({ length: count }, (_, index) => ({ index, registered: true }));

/** The verdicts on faults that name `culprits` in turn, each 50 ms after the restart before it. */
function verdicts(policy, all, culprits) {
  const history = new FaultHistory(policy);
  let now = 0;
  return culprits.map((named) => {
    const bound = all.filter((device) => !history.isSetAside(device));
    const verdict = history.decide(now, { probing: [], named, bound });
    now += 50 + (verdict.delayMs ?? 0);
    return verdict;
  });
}

const repeat = (count, value?) => Array.from({ length: count }, () => value);

test.for([5, 1000, Infinity])('under max %d, the back-off doubles', (max) => {
  const delays = verdicts({ ...DEFAULT, max }, [], repeat(4)).map(({ delayMs }) => delayMs);
  expect(delays).toEqual([0, 100, 200, 400]);
});

test('a crash loop backs off to a tenth of the window, and still reaches a large max', () => {
  const [beforeLast, last] = verdicts({ ...DEFAULT, max: 100 }, [], repeat(100)).slice(-2);
  expect(beforeLast).toEqual({ action: 'restart', delayMs: 6000 });
  expect(last).toEqual({ action: 'quarantine' });
});

test('an empty window restarts at once, and sets nothing aside', () => {
  const all = devices(2);
  expect(verdicts({ max: 5, withinMs: 0 }, all, repeat(9, all[0]))).toEqual(
    repeat(9, { action: 'restart', delayMs: 0 }),
  );
});

test.for([5, Infinity])('under max %d, a device that five faults name is set aside', (max) => {
  const all = devices(2);
  expect(verdicts({ ...DEFAULT, max }, all, repeat(5, all[1])).map(({ setAside }) => setAside)).toEqual([
    ...repeat(4),
    [all[1]],
  ]);
});

test('a device that one fault names is spared when another is named again and again', () => {
  const all = devices(3);
  expect(verdicts(DEFAULT, all, [...repeat(4, all[1]), all[2]]).at(-1).setAside).toEqual([all[1]]);
});

test('any number of devices can be set aside, while one is healthy', () => {
  const [healthy, ...bad] = devices(101);
  const all = verdicts(
    DEFAULT,
    [healthy, ...bad],
    [...bad.slice(0, 5), ...bad.slice(5).flatMap((it) => [it, it])],
  );
  expect(all.flatMap(({ setAside = [] }) => setAside)).toEqual(bad);
  expect(all.filter(({ action }) => action !== 'restart')).toEqual([]);
});

test('a driver with no healthy device, or whose faults name none, is quarantined', () => {
  const [a, b] = devices(2);
  for (const [all, culprits] of [
    [[a], repeat(5, a)],
    [
      [a, b],
      [a, b, a, b, a],
    ],
    [
      [a, b],
      [...repeat(4), a],
    ],
  ]) {
    expect(verdicts(DEFAULT, all, culprits).at(-1)).toEqual({ action: 'quarantine' });
  }
});

test('a device that is tried again is set aside at its first fault', () => {
  const bound = devices(2);
  const history = new FaultHistory(DEFAULT);
  const fault = (now) => history.decide(now, { probing: [], named: bound[1], bound });
  for (let i = 0; i < 5; i++) fault(i * 1000);
  history.readmit(200_000, bound[1]);
  expect(fault(200_100).setAside).toEqual([bound[1]]);
});
