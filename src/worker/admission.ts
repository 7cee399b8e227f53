/**
 * Decides whether an op, a `show` or a `store` may begin. One may not when it would end past its deadline, or when its
 * arguments do not fit in `memoryMb`. Neither is the driver's fault, so it is not asked.
 */
import { now, systemOrigin } from '../base/clock.ts';
import { DriverError } from '../base/errors.ts';
import type { Channel } from '../transport/channel.ts';
import { Lane } from './lane.ts';
import { measureMemory } from './memory.ts';

/** Smaller arguments are not weighed. */
export const LARGE_BYTES = 4096;
/** Memory is measured each time that arguments have brought this share of the budget. */
const WEIGH_EVERY = 1 / 64;
/** The share of `timeoutMs` that is kept for an answer to reach its caller. */
const RETURN_SHARE = 1 / 20;
/** The host notices no pause as short as this. */
const FRESH_MS = 10;
const REFUSAL_STANDS_MS = 100;
const MAX_COSTS = 256;

/** A call that was let in after a closer look. It must be given to `finished`. */
export interface Pass {
  readonly name: string;
  readonly beganAt: number;
  readonly bytes: number;
}

export class Admission {
  memoryBudget = Infinity;
  timeoutMs = Infinity;
  readonly #channel: Channel;
  /** How far `now()` is ahead of the host's clock, which stands still in a pause. It may have grown since. */
  #aheadMs = -Infinity;
  #askedAt = -Infinity;
  /** How long each op has lately taken. */
  readonly #costs = new Map<string, { readonly ms: number; readonly at: number }>();
  /** The large arguments of unfinished calls, and those that have come since memory was last found to suffice. */
  #heldBytes = 0;
  #unweighedBytes = 0;
  /** Measuring a full heap is slow, so while other calls hold the room, a refusal stands for a moment. */
  #refused: { readonly bytes: number; readonly at: number } | undefined;
  readonly #lanes = new Map<string, Lane>();
  readonly #limited = new Set<Lane>();

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  /** `origin` is the system's time at which the host's clock would have read 0. */
  setHostClock(origin: number): void {
    this.#aheadMs = Math.max(this.#aheadMs, origin - systemOrigin);
  }

  /** Whether the call in the frame that is being served is small and has most of its time left. */
  isPlain(deadline: number): boolean {
    const { time, frameBytes } = this.#channel;
    return (
      frameBytes < LARGE_BYTES &&
      this.#limited.size === 0 &&
      deadline + this.#aheadMs - time > this.timeoutMs / 2
    );
  }

  /** Returns `undefined` for a call that is too late, and throws for one that is too large. */
  admit(name: string, deadline: number): Pass | undefined {
    const { timeoutMs } = this;
    // Under overload the oldest call has next to no time left. If that were enough, every answer would come too late.
    const neededMs = Math.min(timeoutMs / 2, 1.25 * this.#costOf(name) + timeoutMs * RETURN_SHARE);
    if (this.#lacks(neededMs, deadline) || (deadline < Infinity && this.#isFull(name))) return undefined;
    const { frameBytes } = this.#channel;
    const bytes = frameBytes < LARGE_BYTES ? 0 : frameBytes;
    if (bytes > 0) this.#weigh(name, bytes);
    this.#heldBytes += bytes;
    return { name, beganAt: now(), bytes };
  }

  finished({ name, beganAt, bytes }: Pass): void {
    const at = now();
    this.#heldBytes -= bytes;
    this.#refused = undefined;
    if (this.#costs.size >= MAX_COSTS) this.#costs.clear();
    this.#costs.set(name, { ms: Math.max(at - beganAt, 0.9 * this.#costOf(name)), at });
  }

  /** A call of `op` has returned a promise. It must be given to `leave` when that settles. */
  enter(op: string): Lane {
    let lane = this.#lanes.get(op);
    if (!lane) this.#lanes.set(op, (lane = new Lane()));
    lane.running++;
    return lane;
  }

  /** `servedBefore` is what `lane.served` was when the call entered. */
  leave(lane: Lane, deadline: number, servedBefore: number): void {
    const ahead = lane.served - servedBefore;
    if (!lane.leave(deadline) || ahead < 2 || !this.#lacks(0, deadline)) return;
    const tookMs = now() - this.#aheadMs - deadline + this.timeoutMs;
    lane.limitTo((ahead * this.timeoutMs) / 2 / tookMs);
    this.#limited.add(lane);
  }

  #isFull(name: string): boolean {
    let isFull = false;
    for (const lane of this.#limited) {
      if (lane.isFull(this.timeoutMs)) isFull ||= lane === this.#lanes.get(name);
      else if (!lane.isLimited) this.#limited.delete(lane);
    }
    return isFull;
  }

  #costOf(name: string): number {
    const cost = this.#costs.get(name);
    return cost && now() - cost.at < this.timeoutMs ? cost.ms : 0;
  }

  /** Whether less than `ms` is left before `deadline`. */
  #lacks(ms: number, deadline: number): boolean {
    if (deadline + this.#aheadMs - now() >= ms) return false;
    if (now() - this.#askedAt < FRESH_MS) return true;
    // News of a pause would be in the stream behind the very calls that waited through it.
    this.setHostClock(this.#channel.ask());
    this.#askedAt = now();
    return deadline + this.#aheadMs - this.#askedAt < ms;
  }

  /** The arguments are in memory by now: only that shows how much they take. */
  #weigh(name: string, bytes: number): void {
    const step = this.memoryBudget * WEIGH_EVERY;
    this.#unweighedBytes += bytes;
    // A driver that is short of memory while it holds few arguments has used it up itself.
    if (Math.min(this.#unweighedBytes, this.#heldBytes + bytes) < step) return;
    const room = this.memoryBudget - 2 * step;
    const refused = this.#refused;
    const stands = refused && bytes >= refused.bytes && now() - refused.at < REFUSAL_STANDS_MS;
    if (stands || measureMemory(room) > room) {
      if (!stands && this.#heldBytes > 0) this.#refused = { bytes, at: now() };
      const budget = `${Math.ceil(this.memoryBudget / 2 ** 20)} MB`;
      const message = `the arguments of '${name}' do not fit in what the driver has left of its ${budget}; send them in parts, or raise memoryMb`;
      throw new DriverError('EMSGSIZE', message);
    }
    this.#unweighedBytes = 0;
  }
}
