/** Watches each worker's event loop and memory from outside, with one timer for all. */
import type { InstanceStats } from '../core/driver-interface.ts';
import { clearTimeout, now, setTimeout } from '../base/clock.ts';
import type { StackSample } from '../transport/protocol.ts';
import type { WorkerHandle } from './spawn/worker-handle.ts';

export const TICK_MS = 50;
/** While the host's process grows, a thread may be filling it. */
const FAST_TICK_MS = 10;
const GROWTH_BYTES = 4 << 20;
const LOOK_EVERY_MS = 200;
/** A thread whose event loop has been busy for less than this since its last beat is left asleep. */
const QUIET_BUSY_MS = 0.5;
/** What may pass for the end of a beat, which would otherwise call for the next. */
const BEAT_BUSY_MS = 5;
const QUIET_CHECK_MS = 400;
const QUIET_THREAD_PING_MS = 20_000;
const QUIET_PROCESS_PING_MS = 1000;
/** How long a process that has done some work is watched closely. */
const ALERT_MS = 2000;
/** Time in which a worker waits for the host's listeners counts little, yet an endless flood must end. */
const HELD_UP_SHARE = 0.1;
const UTILIZATION_WINDOW_MS = 1000;
/** For a worker to come up, before any of a driver's code runs. */
const START_MS = 60_000;

export interface WatchdogTarget {
  ping(): void;
  /** Whether it has had calls to answer since this was last asked. */
  hadWork(): boolean;
  /** Whether it may have answered, and the host is still busy with what it sent before. */
  unheard(): boolean;
  stalled(): void;
  /** `seen` is where it was, if it had to be interrupted. */
  overBudget(bytes: number, seen?: StackSample): void;
}

/** The vital signs of one worker. */
export class Watch {
  /** How long its event loop may stall. */
  limitMs: number;
  /** For how long a ping has gone unanswered, not counting time in which the host could not have heard. */
  silentMs = 0;
  readonly #shell: WorkerHandle;
  readonly #patient: WatchdogTarget;
  readonly #budget: number;
  #started = false;
  /** A worker's first beat comes unasked. */
  #pinged = true;
  #looking = false;
  #lookedAt = 0;
  #checkedAt = 0;
  #beatAt = now();
  #alertUntil = 0;
  #memoryBytes = 0;
  #busyMs = 0;
  #busySeenMs = 0;
  #justBeat = false;
  #older = { time: this.#beatAt, busyMs: 0 };
  #newer = this.#older;

  constructor(shell: WorkerHandle, patient: WatchdogTarget, limitMs: number, budget: number) {
    this.#shell = shell;
    this.#patient = patient;
    this.limitMs = limitMs;
    this.#budget = budget;
  }

  beat(memoryBytes: number, busyMs: number): void {
    const time = now();
    if (!this.#started) this.#older = this.#newer = { time, busyMs };
    if (busyMs - this.#busyMs > 2 + (time - this.#beatAt) / 50) this.#alertUntil = time + ALERT_MS;
    this.#started = true;
    this.#pinged = false;
    this.#justBeat = true;
    this.silentMs = 0;
    this.#beatAt = time;
    this.#memoryBytes = memoryBytes;
    this.#busyMs = busyMs;
    this.#busySeenMs = this.#shell.busyMs() ?? 0;
    if (memoryBytes > this.#budget) this.#patient.overBudget(memoryBytes);
  }

  stats(): InstanceStats {
    const { time, busyMs } = this.#older;
    const share = (this.#busyMs + this.silentMs - busyMs) / Math.max(1, now() - time);
    return { memoryBytes: this.#memoryBytes, eventLoopUtilization: Math.max(0, Math.min(1, share)) };
  }

  tick(time: number, elapsedMs: number, growing: boolean): void {
    if (time - this.#newer.time > UTILIZATION_WINDOW_MS) {
      this.#older = this.#newer;
      this.#newer = { time, busyMs: this.#busyMs + this.silentMs };
    }
    if (!this.#pinged) {
      this.#pinged = this.#needsPing(time, growing);
      if (this.#pinged) this.#patient.ping();
      return;
    }
    if (!this.#patient.unheard())
      this.silentMs += this.#shell.pipe.behind ? elapsedMs * HELD_UP_SHARE : elapsedMs;
    if (this.silentMs >= (this.#started ? this.limitMs : START_MS)) return this.#patient.stalled();
    const due =
      this.#shell.isolation === 'process' ||
      growing ||
      time - Math.max(this.#lookedAt, this.#beatAt) > LOOK_EVERY_MS;
    if (this.#started && !this.#looking && due) void this.#look(time);
  }

  #needsPing(time: number, growing: boolean): boolean {
    if (this.#patient.hadWork()) return true;
    const sinceBeat = time - this.#beatAt;
    if (this.#shell.isolation === 'process') {
      return time < this.#alertUntil || sinceBeat > Math.min(QUIET_PROCESS_PING_MS, this.limitMs / 4);
    }
    const due = time - this.#checkedAt > Math.min(QUIET_CHECK_MS, this.limitMs / 8);
    if (!due && !growing && !this.#justBeat) return false;
    const busyMs = this.#shell.busyMs() ?? 0;
    const worked = busyMs - this.#busySeenMs > (this.#justBeat ? BEAT_BUSY_MS : QUIET_BUSY_MS);
    if (this.#justBeat) this.#busySeenMs = busyMs;
    this.#justBeat = false;
    this.#checkedAt = time;
    return worked || sinceBeat > QUIET_THREAD_PING_MS;
  }

  async #look(time: number): Promise<void> {
    this.#looking = true;
    this.#lookedAt = time;
    const seen = await this.#shell.look();
    this.#looking = false;
    if (seen?.memoryBytes === undefined) return;
    this.#memoryBytes = seen.memoryBytes;
    if (seen.memoryBytes > this.#budget) this.#patient.overBudget(seen.memoryBytes, seen);
  }
}

export class Watchdog {
  readonly #watches = new Set<Watch>();
  #timer: NodeJS.Timeout | undefined;
  #tickedAt = 0;
  #resident = 0;

  add(watch: Watch): void {
    this.#watches.add(watch);
    if (this.#timer) return;
    this.#tickedAt = now();
    this.#timer = setTimeout(this.#tick, TICK_MS).unref();
  }

  delete(watch: Watch): void {
    this.#watches.delete(watch);
    if (this.#watches.size > 0) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  readonly #tick = () => {
    const time = now();
    // A late tick means that the host was stalled or the machine asleep, which is no driver's fault.
    const elapsedMs = Math.min(time - this.#tickedAt, 2 * TICK_MS);
    this.#tickedAt = time;
    const resident = residentBytes();
    const growing = resident - this.#resident > GROWTH_BYTES;
    if (growing || resident < this.#resident) this.#resident = resident;
    this.#timer = setTimeout(this.#tick, growing ? FAST_TICK_MS : TICK_MS).unref();
    for (const watch of this.#watches) watch.tick(time, elapsedMs, growing);
  };
}

function residentBytes(): number {
  try {
    return process.memoryUsage.rss();
  } catch {
    // It opens a file, and a driver may have used up the descriptors.
    return 0;
  }
}
