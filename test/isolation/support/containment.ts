import type { DriverOptions } from 'drivercore';
import { describe, expect, test } from 'vitest';
import { faults } from '../../../drivers/faulty/faults.ts';
import { arena } from './arena.ts';

const IN_SOURCE = expect.stringMatching(/drivers\/faulty\/faults\.ts:\d+:\d+/);
const blamed = { device: 'faulty.0', callback: 'op:fail' };
const spinning = { kind: 'hang', ...blamed, stack: IN_SOURCE };
const memory = { kind: 'memory', message: expect.stringMatching(/over its budget of 48 MB/) };

type Report = { kind: string } & Record<string, unknown>;

/** The report of each fault when it strikes in an op, or `null` for one that is no fault in this mode. */
function reports(isolation: 'thread' | 'process'): Record<keyof typeof faults, Report | null> {
  const inProcess = (report: Report) => (isolation === 'process' ? report : null);
  return {
    throw: null,
    'never-answer': null,
    'throw-in-timer': { kind: 'exception', message: 'thrown in a timer', ...blamed, stack: IN_SOURCE },
    'throw-in-callback': { kind: 'exception', message: "thrown in a library's callback", stack: IN_SOURCE },
    'throw-unreadable': { kind: 'exception' },
    'reject-unhandled': { kind: 'exception', message: 'rejected, and nobody listens', stack: IN_SOURCE },
    'overflow-stack': { kind: 'exception', message: expect.stringMatching(/call stack/), stack: IN_SOURCE },
    exit: { kind: 'exit', exitCode: 3, ...blamed, stack: IN_SOURCE },
    abort: { kind: 'signal', signal: 'SIGABRT', ...blamed },
    'signal-self': { kind: 'signal', signal: 'SIGKILL', ...blamed },
    spin: spinning,
    'log-then-spin': { ...spinning, logs: ['first words', 'last words'] },
    'starve-with-microtasks': { kind: 'hang', ...blamed },
    backtrack: spinning,
    'atomics-wait': spinning,
    'block-in-exec': { kind: 'hang', ...blamed, ...(isolation === 'thread' && { stuck: true }) },
    'block-in-pbkdf2': { kind: 'hang', ...blamed, ...(isolation === 'thread' && { stuck: true }) },
    'small-objects': memory,
    'grow-array': memory,
    'grow-map': memory,
    'grow-string': memory,
    'huge-array': memory,
    'huge-json': memory,
    'pile-up-buffers': memory,
    leak: memory,
    'flood-console': { kind: 'flood', ...blamed },
    'flood-stdout': { kind: 'flood', ...blamed },
    'flood-events': { kind: 'flood', ...blamed },
    'flood-requests': { kind: 'flood', ...blamed },
    'flood-messages': { kind: 'protocol', ...blamed },
    'close-stdout':
      isolation === 'thread' ? { kind: 'exception', message: expect.stringMatching(/host's/) } : null,
    'close-descriptors': inProcess({ kind: 'exit' }),
    'write-garbage': inProcess({ kind: 'protocol' }),
    segfault: inProcess({ kind: 'signal', signal: 'SIGSEGV', ...blamed }),
  };
}

/** One fault of each kind. */
const KINDS = {
  'throw-in-timer': 'exception',
  exit: 'exit',
  spin: 'hang',
  'pile-up-buffers': 'memory',
  'signal-self': 'signal',
  'flood-messages': 'protocol',
};
const CALLBACKS = ['probe', 'remove', 'suspend', 'resume', 'show', 'store'];

/** The same tests for both modes. */
export function testContainment(isolation: 'thread' | 'process'): void {
  const strike = arena();

  /** Only a fault that is found by waiting gets a short deadline. */
  function optionsFor(fault: string, kind: string): DriverOptions {
    const awaited = kind === 'hang' || (kind === 'flood' && fault !== 'flood-requests');
    return { isolation, memoryMb: kind === 'memory' ? 48 : 256, timeoutMs: awaited ? 600 : 30_000 };
  }

  describe('in an op', () => {
    const rows = Object.entries(reports(isolation)).flatMap(([name, report]) =>
      report ? [{ name, report }] : [],
    );
    for (const { name, report } of rows) {
      test(name, { tags: name in KINDS ? [] : ['slow'] }, async () => {
        const { error, fault } = await strike(name, 'op', optionsFor(name, report.kind));
        expect(fault).toMatchObject({ driver: 'faulty', isolation, action: 'restart', ...report });
        expect(error?.code).toMatch(/^(EOWNERDEAD|ETIMEDOUT)$/);
      });
    }
  });

  describe.each(Object.entries(KINDS))('%s', { tags: 'slow' }, (name, kind) => {
    test.each(['load', 'init'])('in %s makes loadDriver reject', async (place) => {
      const { error } = await strike(name, place, optionsFor(name, kind));
      expect(error?.message).toContain(`(${kind})`);
    });

    test.each([...CALLBACKS, 'timer'])('in %s', async (place) => {
      const { fault } = await strike(name, place, optionsFor(name, kind));
      expect(fault).toMatchObject({ driver: 'faulty', kind });
      // Memory belongs to the worker as a whole, unless it is caught in the act.
      if (kind === 'memory') return;
      expect(fault?.callback).toBe(place === 'timer' ? undefined : place);
      // Only the worker knows whose timer runs, and a process that writes garbage can no longer say.
      const isUnknown = place === 'timer' && kind === 'protocol' && isolation === 'process';
      expect(fault?.device).toBe(place === 'show' || place === 'store' || isUnknown ? undefined : 'faulty.0');
    });
  });

  test.each(CALLBACKS)('a %s that never answers is a hang', { tags: 'slow' }, async (place) => {
    const { fault } = await strike('never-answer', place, optionsFor('never-answer', 'hang'));
    expect(fault).toMatchObject({
      kind: 'hang',
      callback: place,
      message: `${place} did not finish within 600 ms`,
    });
  });
}
