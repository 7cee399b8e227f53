/** The real timers and clock: a host under test may fake the globals, and workers still run in real time. */
export const { setTimeout, clearTimeout, setImmediate } = globalThis;
export const now = performance.now.bind(performance);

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
