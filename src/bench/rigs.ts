import type { Run, Sample, Session } from './suite.ts';

/**
 * A session whose cells need different set-ups. Each is built when a cell first needs it, and serves all
 * later cells with the same key.
 */
export function sessionOfRigs<Work>(
  keyOf: (work: Work) => unknown,
  build: (work: Work) => Session<Work> | Promise<Session<Work>>,
): Session<Work> {
  const rigs = new Map<unknown, Session<Work>>();
  return {
    async measure(work: Work, run: Run): Promise<Sample> {
      const key = keyOf(work);
      const rig = rigs.get(key) ?? (await build(work));
      rigs.set(key, rig);
      return rig.measure(work, run);
    },
    async close() {
      await Promise.all([...rigs.values()].map(async (rig) => rig.close?.()));
    },
  };
}
