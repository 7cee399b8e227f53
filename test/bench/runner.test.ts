import { expect, onTestFinished, test, vi } from 'vitest';
import { InputError } from '../../src/base/errors.ts';
import { Progress } from '../../src/bench/progress.ts';
import { type Plan, runSuite, stepsOf } from '../../src/bench/runner.ts';
import { type Contender, check, type Run, Unavailable } from '../../src/bench/suite.ts';
import { runLanes } from '../../src/bench/workloads/lanes.ts';

function planOf(contenders: Contender<string>[]): Plan<string> {
  const cells = ['x', 'y'].map((name) => ({ name, work: name, unit: 'ops/s' }));
  const context = { seed: 7, durationMs: 500, core: {}, scratch: '', note() {} };
  return { name: 'toy', summary: '', cells, contenders, context, notes: new Set() };
}

function contender(name: string, log: string[], value: (work: string, run: Run) => number = () => 1) {
  return {
    name,
    start: () => ({
      measure(work: string, run: Run) {
        log.push(`${name}${work}${run.seed}`);
        return { value: value(work, run) };
      },
      close: () => log.push(`close ${name}`),
    }),
  };
}

const names = (cells: { name: string; results: { contender: string }[] }[]) =>
  cells.map((cell) => `${cell.name}: ${cell.results.map((result) => result.contender).join()}`);

test('contenders take turns on the same work, and the warm-up is thrown away', async () => {
  const log: string[] = [];
  const plan = planOf([contender('a', log, (_, run) => run.seed), contender('b', log)]);
  const { cells } = await runSuite(plan, { runs: 2 });
  expect(log.join(' ')).toBe('ax7 bx7 ay7 by7 bx8 ax8 by8 ay8 ax9 bx9 ay9 by9 close a close b');
  expect(stepsOf(plan, 2)).toBe(12);
  expect(cells[0]?.results[0]?.runs).toEqual([8, 9]);
});

test('a wrong answer costs a contender all its figures in that cell, and nothing else', async () => {
  const wrongLate = (work: string, run: Run) => {
    check(work !== 'x' || run.seed < 9, 'two writers');
    return 1;
  };
  const plan = planOf([
    contender('a', [], wrongLate),
    contender('b', [], (work) => (work === 'y' ? NaN : 1)),
  ]);
  const { cells, failures } = await runSuite(plan, { runs: 3 });
  expect(names(cells)).toEqual(['x: b', 'y: a']);
  expect(failures).toEqual([
    'y: b: self-check failed: a figure is not a finite number',
    'x: a: self-check failed: two writers',
  ]);
});

test('a peer that cannot run is skipped with a note', async () => {
  const absent = { name: 'c', start: () => Promise.reject(new Unavailable('it needs a compiler')) };
  const { cells, notes, failures } = await runSuite(planOf([contender('a', []), absent]), { runs: 1 });
  expect([names(cells), notes, failures]).toEqual([['x: a', 'y: a'], ['c skipped: it needs a compiler'], []]);
});

test('bad input ends the suite, and its sessions are still closed', async () => {
  const log: string[] = [];
  const refusing = { name: 'c', start: () => Promise.reject(new InputError('no such file')) };
  await expect(runSuite(planOf([contender('a', log), refusing]), { runs: 1 })).rejects.toThrow(
    'no such file',
  );
  expect(log).toEqual(['ax7', 'close a']);
});

test('a stop keeps what was measured', async () => {
  const stop = new AbortController();
  const stopping = contender('a', [], (_, run) => {
    if (!run.warmUp) stop.abort();
    return 1;
  });
  const { cells } = await runSuite(planOf([stopping]), { runs: 5, signal: stop.signal });
  expect(names(cells)).toEqual(['x: a']);
});

test('lanes count their steps by thread', async () => {
  const step = async () => {};
  const sample = await runLanes([{ step }, { step, thread: 1 }, { step, thread: 1 }], () => false);
  expect(sample.perThread).toEqual([1, 2]);
});

test('a wrong answer in one lane stops the others before it is reported', async () => {
  let running = 0;
  async function step(serial: number) {
    running++;
    await new Promise(setImmediate);
    running--;
    return serial;
  }
  const lanes = [{ step, verify: (answer: unknown) => check(answer !== 3, 'wrong') }, { step }];
  await expect(runLanes(lanes, () => true)).rejects.toThrow('self-check failed: wrong');
  expect(running).toBe(0);
});

test('progress fits a terminal and stays out of a pipe', () => {
  const drawn = (isTTY: boolean) => {
    const written: string[] = [];
    const stream = { isTTY, columns: 40, write: (text: string) => written.push(text) };
    const progress = new Progress(stream as unknown as NodeJS.WriteStream, 2);
    progress.step('\x1b[2J');
    progress.step('a label that is too long');
    progress.clear();
    return written;
  };
  vi.stubEnv('TERM', 'xterm');
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(drawn(false)).toEqual([]);
  expect(drawn(true)).toEqual([
    '\r[....................]  0% \\x1b[2J\x1b[K',
    '\r[##########..........] 50% a label that\x1b[K',
    '\r\x1b[K',
  ]);
});
