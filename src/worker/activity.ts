/** Knows on whose behalf the driver's code is running, so that a fault can name the device and callback. */
import type { AttachmentId } from '../core/driver-interface.ts';
import { builtin } from '../base/builtins.ts';
import type { Blame, Ticket } from '../transport/protocol.ts';
import { timerOwner } from './patches/timers.ts';
import { Turns } from './turns.ts';

const { AsyncLocalStorage } = builtin('async_hooks');

export interface Activity {
  readonly ticket: Ticket;
  readonly attachment: AttachmentId | undefined;
  readonly callback: string;
  /** When `callback` is `op`: which. */
  readonly op?: string;
  done: boolean;
}

export class Activities {
  /** The call that was dispatched last, until the microtasks that it started have run. */
  current: Activity | undefined;
  readonly #context = new AsyncLocalStorage<Activity>();
  readonly #turns: Turns;
  #followed = 0;

  constructor(tookTurn: (activity: Activity) => void) {
    this.#turns = new Turns(() => this.#context.getStore(), tookTurn);
  }

  /** The unfinished lifecycle call or `check` whose code is running. */
  get callback(): Activity | undefined {
    const { current } = this;
    const activity = this.#context.getStore() ?? (current?.callback === 'check' ? current : undefined);
    return activity?.done ? undefined : activity;
  }

  /**
   * Attributes `work` to `activity` across its awaits. Before Node 24 `AsyncLocalStorage` slows every promise, so it
   * is enabled only during lifecycle calls.
   */
  async follow<T>(activity: Activity, work: () => Promise<T>): Promise<T> {
    this.#turns.update(++this.#followed);
    try {
      return await this.#context.run(activity, work);
    } finally {
      activity.done = true;
      this.#turns.update(--this.#followed, activity);
      if (this.#followed === 0) this.#context.disable();
    }
  }

  blame(): Blame {
    const activity = this.known() ?? this.#inherited();
    if (!activity) return {};
    const { attachment, callback, op, done } = activity;
    // A timer that outlived its callback still belongs to the attachment.
    if (done && activity !== this.current) return { attachment };
    return { attachment, callback: op === undefined ? callback : `op:${op}` };
  }

  /** The activity being dispatched, or else the one that set the running timer or is being followed. */
  known(): Activity | undefined {
    return this.current ?? timerOwner() ?? this.#context.getStore();
  }

  #inherited(): Activity | undefined {
    if (this.#followed > 0) return undefined;
    // A socket keeps its context while the storage is disabled, and any `run` makes that context readable again.
    this.#context.run({ ticket: 0, attachment: undefined, callback: '', done: true }, () => {});
    const activity = this.#context.getStore();
    this.#context.disable();
    return activity;
  }
}
