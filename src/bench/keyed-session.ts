import type { Run, Sample, Session } from './suite.ts';

/**
 * A session whose cells need different set-ups. Each is built when a cell first needs it, and serves all
 * later cells with the same key.
 */
export function keyedSession<Work>(
  keyOf: (work: Work) => unknown,
  build: (work: Work) => Session<Work> | Promise<Session<Work>>,
): Session<Work> {
  const sessions = new Map<unknown, Session<Work>>();
  return {
    async measure(work: Work, run: Run): Promise<Sample> {
      const key = keyOf(work);
      const session = sessions.get(key) ?? (await build(work));
      sessions.set(key, session);
      return session.measure(work, run);
    },
    async close() {
      await Promise.all([...sessions.values()].map(async (session) => session.close?.()));
    },
  };
}
