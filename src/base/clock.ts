/** The real clock and timers. A driver or a host under test may fake the globals; workers run in real time. */
export const { setTimeout, clearTimeout, setImmediate, performance } = globalThis;
export const now = performance.now.bind(performance);
