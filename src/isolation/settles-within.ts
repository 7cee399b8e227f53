import { clearTimeout, setImmediate, setTimeout } from '../base/clock.ts';

/** Like `finishesWithin`, but time in which the host itself could not run is not counted. */
export function settlesWithin(work: Promise<unknown>, ms: number): Promise<boolean> {
  const STEP_MS = 25;
  return new Promise((resolve) => {
    let steps = Math.ceil(ms / STEP_MS);
    const timer = setTimeout(() => (--steps > 0 ? timer.refresh() : setImmediate(resolve, false)), STEP_MS);
    const settled = () => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(settled, settled);
  });
}
