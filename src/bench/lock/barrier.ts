/** What the threads of one phase share besides the lock: a start barrier and a clock. */

const ARRIVED = 0;
const RELEASED = 1;
/** As an index of doubles. */
const START = 1;
/** Time for the threads to wake and spread over the cores. */
const LEAD_MS = 5;

/** Add this to `performance.now()` for a time that all threads agree on. */
export const clockOffset = Number(process.hrtime.bigint()) / 1e6 - performance.now();

export function createBarrier(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(16));
}

/** Returns at the same moment in all `threads`, and gives that moment by this thread's clock. */
export function startTogether(barrier: Int32Array, threads: number): number {
  const times = new Float64Array(barrier.buffer);
  if (Atomics.add(barrier, ARRIVED, 1) === threads - 1) {
    times[START] = performance.now() + clockOffset + LEAD_MS;
    Atomics.store(barrier, RELEASED, 1);
    Atomics.notify(barrier, RELEASED);
  }
  Atomics.wait(barrier, RELEASED, 0);
  const start = (times[START] ?? 0) - clockOffset;
  spinUntil(start);
  return start;
}

export function spinUntil(time: number): void {
  while (performance.now() < time);
}
