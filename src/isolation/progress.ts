/**
 * Tells a callback that hangs from one that waits its turn.
 *
 * The core starts the callbacks of all devices at once, and a driver may well put them in a queue. So a callback has
 * `limitMs` from when it begins, and is given more in two ways, each of which comes to an end:
 *
 * - Its time starts again when a callback that may be ahead of it finishes or takes a turn (`worker/turns.ts`). One
 *   that began much later is not ahead of it, and a callback's turns together may last `limitMs`.
 * - Most of a wait for the driver's lock, for a supplier, or for an answer that lies behind a backlog of calls is
 *   not counted. Some of it always is, so that a callback that polls for ever runs out of time.
 */
import type { HostClock } from './host-clock.ts';
import type { PendingCall } from './pending.ts';

/** The least and the most that one long wait costs, as shares of the limit. */
const LEAST_COST = 1 / 200;
const MOST_COST = 1 / 16;

/** The callbacks that began within half a limit of the first of them. */
interface Batch {
  readonly beganAt: number;
  running: number;
  movedAt: number;
}

/** A callback that has begun. All times are fair ones. */
export interface Run {
  readonly call: PendingCall;
  readonly batch: Batch;
  deadline: number;
  turnsMs: number;
  /** Its requests whose answers it has yet to read, and since when it has waited for the next of them. */
  waits: number;
  waitingSince: number;
  /** Those of the waits that are for the lock, and not yet granted. */
  lockWaits: number;
  /** Whether one of the waits is in a queue, the lock's or a supplier's. */
  queued: boolean;
}

export class Progress {
  readonly #clock: HostClock;
  readonly #limit: { readonly limitMs: number };
  /** Oldest first. */
  #batches: Batch[] = [];
  #turn: { readonly run: Run; readonly at: number } | undefined;
  #lockHolder: Run | undefined;
  #lockMovedAt = -Infinity;
  /** When a callback last left the lock's queue or a supplier's. */
  #dequeuedAt = -Infinity;

  constructor(clock: HostClock, limit: { readonly limitMs: number }) {
    this.#clock = clock;
    this.#limit = limit;
  }

  began(call: PendingCall): void {
    const time = this.#clock.readFair();
    const { limitMs } = this.#limit;
    let batch = this.#batches.at(-1);
    if (!batch || time - batch.beganAt > limitMs / 2) {
      batch = { beganAt: time, running: 0, movedAt: -Infinity };
      this.#batches = [...this.#batches.filter((it) => it.running > 0 || time - it.movedAt < limitMs), batch];
    }
    batch.running++;
    const waiting = { waits: 0, waitingSince: 0, lockWaits: 0, queued: false };
    call.run = { call, batch, deadline: time + limitMs, turnsMs: 0, ...waiting };
  }

  /** A call that timed out has not `answered`, and has let no other one move up. */
  ended(call: PendingCall, answered: boolean): void {
    const { run } = call;
    if (!run) return;
    call.run = undefined;
    run.batch.running--;
    if (answered) run.batch.movedAt = this.#clock.readFair();
    if (this.#turn?.run === run) this.#turn = undefined;
    if (this.#lockHolder === run) this.#lockHolder = undefined;
  }

  tookTurn(run: Run): void {
    const at = this.#clock.readFair();
    if (this.#turn) this.#turn.run.turnsMs += at - this.#turn.at;
    this.#turn = { run, at };
    if (run.turnsMs < this.#limit.limitMs) run.batch.movedAt = at;
  }

  /** `answer` is for a request that the host has answered, and the other two for one that it has just read. */
  beginWait(run: Run, what: 'lock' | 'supplier' | 'answer'): void {
    if (run.waits++ === 0) {
      run.deadline = this.#deadlineOf(run);
      run.waitingSince = this.#clock.readFair();
    }
    if (what === 'lock') run.lockWaits++;
    run.queued ||= what !== 'answer';
  }

  /** The driver's lock has been granted or refused: to `run`, or to code that is no callback's. */
  lockMoved(run: Run | undefined): void {
    this.#lockMovedAt = this.#clock.readFair();
    this.#lockHolder = run?.call.run;
    if (run) run.lockWaits--;
  }

  /** The worker has read an answer. */
  endWait(run: Run): void {
    if (run.waits === 0) return;
    const time = this.#clock.readFair();
    const { limitMs } = this.#limit;
    const waitedMs = time - run.waitingSince;
    // In a queue, only the time since the one ahead was served is its own.
    const ownMs = run.queued ? Math.max(time - this.#dequeuedAt, limitMs * LEAST_COST) : Infinity;
    run.deadline += waitedMs - Math.min(waitedMs, ownMs, limitMs * MOST_COST);
    run.waitingSince = time;
    if (run.queued) this.#dequeuedAt = time;
    if (--run.waits === 0) run.queued = false;
  }

  /** Returns how much longer `run` may take, or else the call that hangs: it, or the one that holds it up. */
  judge(run: Run): number | PendingCall {
    const { call } = run;
    const time = this.#clock.readFair();
    const leftMs = this.#leftMs(run, time);
    if (leftMs > 0) return leftMs;
    const ahead = run.lockWaits > 0 ? this.#lockHolder : this.#turn?.run;
    if (!ahead) return call;
    const aheadMs = this.#leftMs(ahead, time);
    if (aheadMs <= 0) return ahead.call;
    return run.lockWaits > 0 && time - this.#lockMovedAt > this.#limit.limitMs ? aheadMs : call;
  }

  #leftMs(run: Run, time: number): number {
    const { limitMs } = this.#limit;
    const leftMs = this.#deadlineOf(run) - time;
    if (run.waits === 0 || run.deadline <= run.waitingSince) return leftMs;
    // A supplier's call has a deadline of its own, and a worker that reads nothing has stalled. A lock has neither.
    const patienceMs = run.lockWaits > 0 ? this.#lockMovedAt + limitMs - time : limitMs * MOST_COST;
    return Math.max(leftMs, Math.min(patienceMs, limitMs * MOST_COST));
  }

  #deadlineOf(run: Run): number {
    const { limitMs } = this.#limit;
    let { deadline } = run;
    for (const { beganAt, movedAt } of this.#batches) {
      if (beganAt - run.batch.beganAt <= limitMs) deadline = Math.max(deadline, movedAt + limitMs);
    }
    return deadline;
  }
}
