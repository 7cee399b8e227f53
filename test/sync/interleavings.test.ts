import { describe, expect, type TestOptions, test } from 'vitest';
import type { Action } from './checker/actions.ts';
import { explore, type Scenario } from './checker/explore.ts';
import { compileLock } from './checker/sandbox.ts';
import { MUTANTS, type Mutant } from './mutants.ts';

const lock = await compileLock();
const each = (...actions: Action[]) => actions.map((action) => [action]);

function titleOf({ threads, ...options }: Scenario): string {
  return `${threads.map((actions) => actions.join(', ')).join(' | ')} ${JSON.stringify(options)}`;
}

function check(scenarios: readonly Scenario[], options: TestOptions = {}): void {
  for (const scenario of scenarios) {
    test(titleOf(scenario), options, ({ task }) => {
      const { fault, states } = explore(lock, scenario);
      if (process.env.DRIVERCORE_DEEP) console.log(`${task.name}: ${states} states`);
      expect(fault).toBeUndefined();
      expect(states).toBeGreaterThan(1000);
    });
  }
}

describe('two threads, either of which may die at any step', () => {
  const mortal = (pair: [Action, Action]) => ({ threads: each(...pair), deaths: 1 });
  check([mortal(['read', 'write']), mortal(['write', 'write']), mortal(['readAsync', 'write'])]);

  const pairs: [Action, Action][] = [
    ['tryRead', 'write'],
    ['tryWrite', 'read'],
    ['tryWrite', 'write'],
    ['writeAsync', 'read'],
    ['writeAsync', 'writeAsync'],
    ['downgradeWrite', 'read'],
    ['downgradeWrite', 'write'],
    ['readUnderRead', 'write'],
    ['writeUnderRead', 'read'],
    ['writeUnderRead', 'write'],
    ['readUnderWrite', 'write'],
    ['abortWriteUnderRead', 'read'],
    ['abortReadUnderWrite', 'write'],
    ['readPastAsyncWrite', 'read'],
    ['readPastAsyncWrite', 'write'],
  ];
  const others: Scenario[] = [
    ...pairs.map(mortal),
    { threads: [['read', 'read'], ['write']], deaths: 1 },
    { threads: each('read', 'write'), deaths: 2 },
    { threads: [['read', 'detach'], ['write']], deaths: 1, joining: true },
    { threads: each('read', 'write'), countRounds: true },
    { threads: each('writeAsync', 'readAsync'), countRounds: true },
  ];
  check(others, { tags: 'slow' });
});

describe('three threads', { tags: 'slow', timeout: 240_000 }, () => {
  check([
    { threads: each('read', 'read', 'write'), impatient: [] },
    { threads: each('read', 'write', 'write'), impatient: [] },
    { threads: each('tryWrite', 'read', 'tryRead'), deaths: 1 },
  ]);
});

// Some minutes each, and up to 1.5 GB.
describe.runIf(process.env.DRIVERCORE_DEEP)('three threads at length', { tags: 'slow' }, () => {
  const scenarios: Scenario[] = [
    { threads: each('write', 'write', 'write'), impatient: [], deaths: 1 },
    { threads: each('read', 'read', 'write'), impatient: [], deaths: 1 },
    { threads: each('read', 'write', 'write'), impatient: [], deaths: 1 },
    { threads: each('read', 'write', 'write'), impatient: [0] },
    { threads: each('read', 'write', 'write'), impatient: [1] },
    { threads: each('readAsync', 'writeAsync', 'downgradeWrite'), impatient: [] },
  ];
  check(scenarios, { timeout: 3_600_000 });
});

describe('catches a broken lock', () => {
  const mortal: Scenario = { threads: each('read', 'write'), deaths: 1 };
  const cases: Record<Mutant, [rule: string, scenario?: Scenario]> = {
    'a reader ignores the gate': ['exclusion'],
    'a writer leaves slots open': ['exclusion|lost wake-up', { threads: [['read', 'read'], ['write']] }],
    'a queued reader does not look again': ['exclusion', { threads: [['read'], ['write', 'write']] }],
    'an abort releases the write before it': ['exclusion', { threads: each('abortReadUnderWrite', 'read') }],
    'the last reader wakes nobody': ['lost wake-up'],
    'a writer wakes nobody': ['lost wake-up'],
    'leaving the queue wakes nobody': [
      'lost wake-up',
      { threads: each('read', 'read', 'write'), impatient: [] },
    ],
    'a summary is not checked again': ['clean-up'],
    'clean-up wakes nobody': ['lost wake-up'],
    'clean-up leaves the gate shut': ['clean-up|lost wake-up'],
    'clean-up leaves the summary': ['clean-up'],
    'clean-up keeps the slot': ['clean-up'],
    'a dead writer goes unreported': ['ownerDied'],
  };
  const patches = new Map(Object.entries(MUTANTS));
  test.for(Object.entries(cases))('%s', async ([name, [rule, scenario = mortal]]) => {
    const broken = await compileLock([patches.get(name) ?? expect.unreachable()]);
    expect(explore(broken, scenario).fault).toMatch(new RegExp(`^(${rule}):`));
  });
});
