import type { Step } from './steps.ts';

const MAX_TRIES = 60;
const INJECTION_KEYS = [
  ['delay'],
  ['overlap'],
  ['pause'],
  ['fail'],
  ['hardwareFault', 'from'],
  ['from'],
] as const;

/**
 * Drops steps, and then injected faults, for as long as the rest still `shows` the bug, in at most `MAX_TRIES` runs.
 */
export async function shrink(steps: readonly Step[], shows: (steps: readonly Step[]) => Promise<boolean>) {
  let best = steps;
  let tries = 0;
  const adopt = async (candidate: readonly Step[]) => {
    if (tries++ >= MAX_TRIES || !(await shows(candidate))) return false;
    best = candidate;
    return true;
  };
  const dropRuns = async (size: number) => {
    const before = best.length;
    for (let end = best.length; end > 0; end -= size) {
      const start = Math.max(0, end - size);
      if (best.length > end - start) await adopt(best.toSpliced(start, end - start));
    }
    return best.length < before;
  };
  for (let size = best.length >> 1; size > 1; size >>= 1) await dropRuns(size);
  // Leaving one step out can make another needless, as with a probe and its remove.
  while (await dropRuns(1));
  if (best.length > 3) await dropRuns(2);
  const withAllFaults = best;
  for (const index of best.keys()) {
    for (const keys of INJECTION_KEYS) {
      const step = best[index];
      if (step?.[keys[0]] === undefined) continue;
      await adopt(best.with(index, { ...step, ...Object.fromEntries(keys.map((key) => [key, undefined])) }));
    }
  }
  // Dropping a fault can make a step needless too, such as the step during which a paused callback was held.
  if (best !== withAllFaults) while (await dropRuns(1));
  return best;
}
