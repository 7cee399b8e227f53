/** The agent's connection to the crash tester. A worker holds one agent, so the agent keeps its state in modules. */
import type { Observation, Settings, Violation } from '../protocol.ts';

export const link: { post(observation: Observation): void; settings: Settings } = {
  post() {},
  // In force only until the tester's first command, which comes before `init`.
  settings: {
    deadlineMs: Infinity,
    timeouts: {
      callbackMs: Infinity,
      idleMs: Infinity,
      ioMs: Infinity,
      answerMs: Infinity,
      closeMs: 0,
      requests: Infinity,
    },
    recordPoints: undefined,
    explain: false,
    stubDevices: [],
    stubConfig: { presets: {}, port: '' },
    locks: { rwsem: false, asyncMutexFrom: undefined },
  },
};

const reported = new Set<string>();

/** Reports a violation once, however often a loop repeats it. */
export function report(violation: Violation): void {
  const key = [violation.rule, violation.callback, violation.latent, violation.stack].join('\n');
  if (reported.has(key)) return;
  reported.add(key);
  link.post({ type: 'violation', violation });
}

/** Reports why the driver cannot go on, and ends the worker instead of waiting for the deadline. */
export function reportAndExit(violation: Violation): never {
  report(violation);
  link.post({ type: 'stuck' });
  process.exit(1);
}
