/** The agent's line to the crash tester. A worker holds one agent, so its parts are modules with state. */
import type { Observation, Settings, Sighting } from '../protocol.ts';

export const link: { post(observation: Observation): void; settings: Settings } = {
  post() {},
  // In force only until the tester's first command, which comes before `init`.
  settings: {
    deadlineMs: Infinity,
    patience: {
      callbackMs: Infinity,
      idleMs: Infinity,
      ioMs: Infinity,
      answerMs: Infinity,
      closeMs: 0,
      requests: Infinity,
    },
    census: undefined,
    explain: false,
    madeUp: [],
    pretence: { presets: {}, port: '' },
    locks: { rwsem: false, asyncMutexFrom: undefined },
  },
};

const reported = new Set<string>();

/** Reports a sighting once, however often a loop repeats it. */
export function report(sighting: Sighting): void {
  const key = [sighting.rule, sighting.callback, sighting.latent, sighting.stack].join('\n');
  if (reported.has(key)) return;
  reported.add(key);
  link.post({ type: 'sighting', sighting });
}

/** Reports why the driver cannot go on, and ends it instead of waiting for its deadline. */
export function giveUp(sighting: Sighting): never {
  report(sighting);
  link.post({ type: 'stuck' });
  process.exit(1);
}
