/**
 * Watches each worker's event loop and memory from outside, with one timer for all.
 *
 * On each tick a `Watch` may ping its worker, whose event loop answers with a heartbeat that carries its memory use.
 * Until the answer comes, the watch adds up `silentMs`, and reports a stall when that reaches `limitMs`. A silent
 * worker may be allocating in a loop, so the watch also interrupts it for samples of its memory. A ping wakes the
 * worker and costs processor time, so an idle worker is pinged rarely: see `#needsPing`.
 */
import { availableParallelism } from 'node:os';
import type { InstanceStats } from '../core/driver-interface.ts';
import { clearTimeout, now, setTimeout } from '../base/clock.ts';
import type { StackSample } from '../transport/protocol.ts';
import { HostClock, TICK_MS } from './host-clock.ts';
import type { WorkerHandle } from './spawn/worker-handle.ts';

const PROCESSORS = availableParallelism();
/** The tick while the host's process grows by `GROWTH_BYTES` or more, as a thread may be filling its memory. */
const FAST_TICK_MS = 10;
const GROWTH_BYTES = 4 << 20;
const SAMPLE_EVERY_MS = 200;
/** A thread whose event loop has been busy for less than this since its last heartbeat is not pinged. */
const QUIET_BUSY_MS = 0.5;
/**
 * Replaces `QUIET_BUSY_MS` on the first tick after a heartbeat. Sending the heartbeat is itself busy time, and if
 * that counted as work, every heartbeat would cause another ping.
 */
const HEARTBEAT_COST_MS = 5;
/** How often an idle thread's busy time is read. */
const QUIET_CHECK_MS = 400;
const QUIET_THREAD_PING_MS = 20_000;
const QUIET_PROCESS_PING_MS = 1000;
/** How long a process is pinged on every tick after a heartbeat has shown it at work. */
const ALERT_MS = 2000;
/**
 * The share of time that counts as silence while the worker is blocked on a full pipe. The host's listeners may be
 * what is slow, but with a share of 0 an endless flood would never be ended.
 */
const BLOCKED_SHARE = 0.1;
const UTILIZATION_WINDOW_MS = 1000;
/** How long a worker may take to send its first heartbeat, before any of a driver's code runs. */
const START_MS = 60_000;

export interface WatchdogTarget {
  ping(): void;
  /** Whether the worker has had calls to answer since this was last asked. */
  hadWork(): boolean;
  /** Whether the worker may have answered the ping, behind frames that the host has yet to serve. */
  heartbeatMayBeQueued(): boolean;
  stalled(): void;
  /** `sample` says where the worker was, if it had to be interrupted. */
  overBudget(bytes: number, sample?: StackSample): void;
}

/** The watchdog's state for one worker. */
export class Watch {
  /** How long the worker's event loop may stall. */
  limitMs: number;
  /** How long a ping has gone unanswered, not counting time in which the host could not have read the answer. */
  silentMs = 0;
  loading = true;
  readonly #handle: WorkerHandle;
  readonly #target: WatchdogTarget;
  readonly #budget: number;
  #started = false;
  /** A heartbeat is awaited. A worker sends its first without a ping. */
  #pinged = true;
  #sampling = false;
  #sampledAt = 0;
  #checkedAt = 0;
  #heartbeatAt = now();
  #alertUntil = 0;
  #memoryBytes = 0;
  #busyMs = 0;
  #busySeenMs = 0;
  #afterHeartbeat = false;
  /** Two readings of busy time, a window apart. Utilization is measured from the older one. */
  #older = { time: this.#heartbeatAt, busyMs: 0 };
  #newer = this.#older;

  constructor(handle: WorkerHandle, target: WatchdogTarget, limitMs: number, budget: number) {
    this.#handle = handle;
    this.#target = target;
    this.limitMs = limitMs;
    this.#budget = budget;
  }

  /** Whether it competes for a processor. A load that awaits its files answers pings, and is hard at work even so. */
  isBusy(time: number): boolean {
    return this.#pinged || (this.loading && time < this.#alertUntil);
  }

  heartbeat(memoryBytes: number, busyMs: number): void {
    const time = now();
    if (!this.#started) this.#older = this.#newer = { time, busyMs };
    if (busyMs - this.#busyMs > 2 + (time - this.#heartbeatAt) / 50) this.#alertUntil = time + ALERT_MS;
    this.#started = true;
    this.#pinged = false;
    this.#afterHeartbeat = true;
    this.silentMs = 0;
    this.#heartbeatAt = time;
    this.#memoryBytes = memoryBytes;
    this.#busyMs = busyMs;
    this.#busySeenMs = this.#handle.busyMs() ?? 0;
    if (memoryBytes > this.#budget) this.#target.overBudget(memoryBytes);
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
      if (this.#pinged) this.#target.ping();
      return;
    }
    if (!this.#target.heartbeatMayBeQueued())
      this.silentMs += this.#handle.pipe.behind ? elapsedMs * BLOCKED_SHARE : elapsedMs;
    if (this.silentMs >= (this.#started ? this.limitMs : START_MS)) return this.#target.stalled();
    const due =
      this.#handle.isolation === 'process' ||
      growing ||
      time - Math.max(this.#sampledAt, this.#heartbeatAt) > SAMPLE_EVERY_MS;
    if (this.#started && !this.#sampling && due) void this.#sample(time);
  }

  /**
   * A thread's busy time can be read from outside, so it is pinged when that has grown. A process's cannot, so it is
   * pinged at intervals.
   */
  #needsPing(time: number, growing: boolean): boolean {
    if (this.#target.hadWork()) return true;
    const sinceHeartbeat = time - this.#heartbeatAt;
    if (this.#handle.isolation === 'process') {
      return time < this.#alertUntil || sinceHeartbeat > Math.min(QUIET_PROCESS_PING_MS, this.limitMs / 4);
    }
    const due = time - this.#checkedAt > Math.min(QUIET_CHECK_MS, this.limitMs / 8);
    if (!due && !growing && !this.#afterHeartbeat) return false;
    const busyMs = this.#handle.busyMs() ?? 0;
    const worked = busyMs - this.#busySeenMs > (this.#afterHeartbeat ? HEARTBEAT_COST_MS : QUIET_BUSY_MS);
    if (this.#afterHeartbeat) this.#busySeenMs = busyMs;
    this.#afterHeartbeat = false;
    this.#checkedAt = time;
    return worked || sinceHeartbeat > QUIET_THREAD_PING_MS;
  }

  async #sample(time: number): Promise<void> {
    this.#sampling = true;
    this.#sampledAt = time;
    const sample = await this.#handle.sample();
    this.#sampling = false;
    if (sample?.memoryBytes === undefined) return;
    this.#memoryBytes = sample.memoryBytes;
    if (sample.memoryBytes > this.#budget) this.#target.overBudget(sample.memoryBytes, sample);
  }
}

export class Watchdog {
  readonly clock = new HostClock();
  readonly #watches = new Set<Watch>();
  #timer: NodeJS.Timeout | undefined;
  #resident = 0;

  add(watch: Watch): void {
    this.#watches.add(watch);
    if (this.#timer) return;
    this.clock.tick(1);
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
    let busy = 0;
    for (const watch of this.#watches) if (watch.isBusy(time)) busy++;
    const elapsedMs = this.clock.tick(Math.min(1, PROCESSORS / busy));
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
    // `rss` opens a file, and a driver may have used up the descriptors.
    return 0;
  }
}
