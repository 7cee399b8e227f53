/** The real clock and timers. A driver or a host under test may fake the globals; workers run in real time. */
export const { setTimeout, clearTimeout, setImmediate, performance } = globalThis;
export const now = performance.now.bind(performance);

/** Time can pass between two readings, so the best of a few is taken. */
function originOfNow(): number {
  const reading = () => Number(process.hrtime.bigint()) / 1e6 - now();
  return Math.max(reading(), reading(), reading());
}

/** Added to `now()`, this gives the system's monotonic time, on which all threads and processes agree. */
export const systemOrigin = originOfNow();
