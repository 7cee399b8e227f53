/**
 * The private fields of Node's timers. No public API tells whether a timer is live, moves its due time or fires it
 * early, and the agent needs all three to skip a driver's sleeps and to find its leaked timers.
 */

/** A timer or an immediate. */
export interface Destroyable {
  readonly _destroyed: boolean;
}

export interface Timer extends NodeJS.Timeout, Destroyable {
  readonly _onTimeout: (...args: unknown[]) => void;
  _idleTimeout: number;
  readonly _timerArgs: unknown[] | undefined;
  readonly _repeat: number | null;
}

const realClear = clearTimeout;
const realRefresh = (timer: Timer) => Object.getPrototypeOf(timer).refresh.call(timer);

export const isLive = (timer: Destroyable) => !timer._destroyed;
export const repeats = (timer: Timer) => Boolean(timer._repeat);
export const durationOf = (timer: Timer) => timer._idleTimeout;
export const runCallback = (timer: Timer) => Reflect.apply(timer._onTimeout, timer, timer._timerArgs ?? []);

/** Makes `timer` fire in `ms` of real time, and leaves its duration as the driver set it. */
export function fireIn(timer: Timer, ms: number): void {
  // Node queues a timer by the duration that it has at `refresh`, and reads the duration again only to repeat.
  const duration = timer._idleTimeout;
  timer._idleTimeout = ms;
  realRefresh(timer);
  timer._idleTimeout = duration;
}

/** Ends a one-shot timer as if it had fired: unlike a timer that was cleared, it can still be refreshed. */
export function expire(timer: Timer): void {
  const { _onTimeout, _idleTimeout } = timer;
  realClear(timer);
  Object.assign(timer, { _onTimeout, _idleTimeout });
}

/** `refresh` changes a timer's due time, and no async hook reports the change. */
export function afterRefresh(timer: Timer, listener: () => void): void {
  timer.refresh = () => {
    realRefresh(timer);
    listener();
    return timer;
  };
}
