/**
 * Notices callbacks taking turns in a queue of the driver's own, such as a promise chain or a mutex.
 *
 * Nothing says that a promise is a queue, but a hand-over has a shape: one callback's code wakes another's within one
 * run of microtasks. Callbacks that merely poll side by side each wake from a timer or an answer of their own.
 */
import { builtin } from '../base/builtins.ts';
import { clearTimeout, setTimeout } from '../base/clock.ts';
import type { Activity } from './activity.ts';

/** Watching slows every promise, so callbacks that are soon over are not watched. */
const WATCH_AFTER_MS = 20;

const nextTick = process.nextTick.bind(process);

export class Turns {
  readonly #running: () => Activity | undefined;
  readonly #tookTurn: (activity: Activity) => void;
  readonly #awake = new Set<Activity>();
  /** For each callback, the number of the last run of microtasks in which it was awake. */
  readonly #lastAwake = new WeakMap<Activity, number>();
  #runs = 0;
  #timer: NodeJS.Timeout | undefined;
  #stop: Function | undefined;

  constructor(running: () => Activity | undefined, tookTurn: (activity: Activity) => void) {
    this.#running = running;
    this.#tookTurn = tookTurn;
  }

  /** `count` callbacks are under way, now that one has begun or has `finished`. */
  update(count: number, finished?: Activity): void {
    if (finished && this.#stop) this.#note(finished);
    if (count > 1) this.#timer ??= setTimeout(this.#watch, WATCH_AFTER_MS).unref();
    else {
      clearTimeout(this.#timer);
      this.#stop?.();
      this.#timer = this.#stop = undefined;
    }
  }

  readonly #watch = () => {
    this.#stop = builtin('v8').promiseHooks.onInit(() => {
      const activity = this.#running();
      if (activity && !activity.done) this.#note(activity);
    });
  };

  #note(activity: Activity): void {
    // A tick that is queued from a microtask runs when no microtask is left.
    if (this.#awake.size === 0) nextTick(this.#review);
    this.#awake.add(activity);
  }

  readonly #review = () => {
    const awake = [...this.#awake];
    this.#awake.clear();
    // Of those that woke together, the turn is that of the one that had slept longest.
    const last = (activity: Activity) => this.#lastAwake.get(activity) ?? 0;
    const [next] = awake.filter(({ done }) => !done).sort((a, b) => last(a) - last(b));
    this.#runs++;
    for (const activity of awake) this.#lastAwake.set(activity, this.#runs);
    if (next && awake.length > 1) this.#tookTurn(next);
  };
}
