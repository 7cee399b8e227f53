/**
 * The host's side of one worker, from its start to its exit.
 *
 * A fault is detected by the watchdog, by a callback's deadline, by the worker's own `fault` frame or by its exit.
 * All of them lead to `#fault`, where the first one wins: it mutes the connection and tells the core that the worker
 * is `dying`. `#end` then samples the stack if the worker hangs, waits for any `exit` hooks, kills the worker, and
 * gives the core the report (`died`). Only then are the pending calls rejected, so the core knows of the fault before
 * any caller does. `stop` takes the same steps without a report.
 */
import { DriverError } from '../base/errors.ts';
import type { FaultReport, DriverServices } from '../core/driver-interface.ts';
import {
  type Blame,
  Frame,
  type ExitCause,
  runsExitHooks,
  STOP_GRACE_MS,
  type StackSample,
} from '../transport/protocol.ts';
import type { Sources } from './loader/stacks.ts';
import { Connection } from './connection.ts';
import { TICK_MS } from './host-clock.ts';
import { LifecycleCalls } from './lifecycle.ts';
import type { WorkerOptions } from './options.ts';
import { blameOf, type PendingCall, PendingCalls } from './pending.ts';
import { Progress } from './progress.ts';
import { blameByStack, faultReportOf, megabytes, withSample } from './report.ts';
import { SocketFiles } from './spawn/leftovers.ts';
import type { WorkerHandle } from './spawn/worker-handle.ts';
import { settlesWithin } from './settles-within.ts';
import { Watch, type Watchdog } from './watchdog.ts';

/** A worker that has not exited this long after it was killed is reported as `stuck`. */
const STUCK_AFTER_MS = 250;
/** A stuck thread counts as unstoppable after this long. One that was only slow to free its heap is gone by then. */
const UNSTOPPABLE_AFTER_MS = 2000;
const SAMPLE_TIMEOUT_MS = 250;
/** A short `timeoutMs` is meant for callbacks; importing a driver's packages may well take longer. */
const MIN_LOAD_MS = 2000;

/** For these a missed deadline is an error, and for the rest a fault. */
const mayTimeOut = ({ callback }: PendingCall) => ['op', 'irq', 'check'].includes(callback);

export interface WorkerContext {
  readonly options: WorkerOptions;
  readonly sources: Sources;
  readonly watchdog: Watchdog;
  /** Whether the core is shutting down or closing. */
  isStopping(): boolean;
  /** The driver has shown that a thread cannot contain it. */
  needsProcess(reason: string): void;
}

export class DriverWorker {
  readonly handle: WorkerHandle;
  readonly connection: Connection;
  readonly lifecycle: LifecycleCalls;
  readonly watch: Watch;
  faultReport: FaultReport | undefined;
  /** Set when the worker begins to run `exit` hooks. Resolves when they have finished or timed out. */
  exitHooks: Promise<void> | undefined;
  readonly #context: WorkerContext;
  readonly #services: DriverServices;
  readonly #pending: PendingCalls;
  readonly #progress: Progress;
  readonly #socketFiles = new SocketFiles();
  #loaded = false;
  #signalled: Promise<void> | undefined;
  #ending: Promise<void> | undefined;
  #ended = false;
  #exited = false;
  #abortExitHooks = () => {};

  constructor(handle: WorkerHandle, services: DriverServices, context: WorkerContext) {
    const { options, sources, watchdog } = context;
    this.handle = handle;
    this.#services = services;
    this.#context = context;
    const budget = options.memoryMb * 2 ** 20;
    this.watch = new Watch(
      handle,
      {
        ping: () => this.connection.send(Frame.ping, 0),
        hadWork: () => this.#pending.wasUsed(),
        heartbeatMayBeQueued: () => this.connection.heartbeatMayBeQueued,
        stalled: () => this.#stalled(),
        overBudget: (bytes, sample) => {
          const message = `used ${megabytes(bytes)} of memory, over its budget of ${megabytes(budget)}`;
          this.#fault(withSample({ kind: 'memory', message }, sample, sources));
        },
      },
      Math.max(options.timeoutMs, MIN_LOAD_MS),
      budget,
    );
    this.#pending = new PendingCalls(watchdog.clock, (call) => this.#overdue(call));
    this.#progress = new Progress(watchdog.clock, this.watch);
    this.#pending.onTaken = (call) => this.#progress.ended(call, true);
    this.connection = new Connection(handle.pipe, services, this.#pending, sources, {
      progress: this.#progress,
      budget,
      listening: (path) => this.#socketFiles.add(path),
      signalled: (signal) => void (this.#signalled ??= this.#awaitStop(signal)),
      heartbeat: (memoryBytes, busyMs) => this.watch.heartbeat(memoryBytes, busyMs),
      began: (call) => this.#began(call),
      fault: (cause) => this.#fault(cause),
      broken: (message) => this.#fault({ kind: 'protocol', message, ...this.#running() }),
      instrument: (message) => toInstrument?.(message),
    });
    const toInstrument = options.instrument?.connect({
      send: (message) => this.connection.send(Frame.instrument, 0, message),
      sources,
    });
    this.lifecycle = new LifecycleCalls(this.connection, this.#pending);
    handle.listener = {
      misbehaved: (cause) => this.#fault(cause),
      wrote: (level, text) => this.connection.logBuffer.raw(level, text),
    };
    watchdog.add(this.watch);
    void handle.exited.then((cause) => {
      this.#exited = true;
      // Read the worker's own `fault` frame first, if it sent one: that says more than the exit does.
      this.connection.drain();
      this.#fault({ ...this.#running(), ...cause });
    });
  }

  /** The error for any further call, once the worker has been stopped or reported dead. */
  get refusal(): DriverError | undefined {
    return this.#ended ? this.#interruption() : undefined;
  }

  /** From now on faults are reported to the core. Throws if there has been one during the load. */
  async markLoaded(): Promise<void> {
    this.#loaded = !this.#ending;
    this.watch.loading = false;
    this.watch.limitMs = this.#context.options.timeoutMs;
    if (this.#loaded) return;
    await this.#ending;
    throw this.#interruption();
  }

  stop(): Promise<void> {
    if (this.#ending) return this.#ending;
    if (this.connection.hasExitHooks) this.connection.send(Frame.exit, 0);
    this.#disconnect(true);
    return (this.#ending = this.#kill().then(() => this.#finish()));
  }

  #began(call: PendingCall): void {
    if (call.deadline !== Infinity) return;
    this.#progress.began(call);
    this.#pending.setDeadline(call, this.#pending.clock.read() + this.watch.limitMs);
    this.lifecycle.began(call);
  }

  #overdue(call: PendingCall): void {
    if (this.#ending) return;
    const { limitMs, silentMs } = this.watch;
    const verdict = call.run ? this.#progress.judge(call.run) : call;
    if (typeof verdict === 'number') call.deadline = this.#pending.clock.read() + verdict;
    else if (!mayTimeOut(call)) {
      const hung = mayTimeOut(verdict) ? call : verdict;
      const message = `${hung.callback} did not finish within ${limitMs} ms`;
      this.#fault(
        { kind: this.connection.flooding && silentMs > 0 ? 'flood' : 'hang', message, ...blameOf(hung) },
        true,
      );
    } else if (silentMs === 0 || limitMs - silentMs > 3 * TICK_MS) {
      // A worker that the watchdog is about to end gets no timeout, or the caller's next call would be sent to it.
      const named = call.op === undefined ? call.callback : `the op '${call.op}'`;
      const what = call.callback === 'irq' ? 'the interrupt handler' : named;
      const error = new DriverError('ETIMEDOUT', `${what} did not answer within ${limitMs} ms`);
      this.#progress.ended(call, false);
      this.#pending.take(call.ticket)?.caller.reject(error);
    }
  }

  /** A stop signal may be meant for the whole service. If no stop of the host's follows, it was meant for this process. */
  async #awaitStop(signal: string): Promise<void> {
    if ((await settlesWithin(this.handle.exited, STOP_GRACE_MS)) || this.#context.isStopping()) return;
    if (!this.#ending) this.#fault({ kind: 'signal', message: `was killed by ${signal}`, signal });
  }

  #stalled(): void {
    const { flooding } = this.connection;
    const stall = `its event loop was stalled for ${this.watch.limitMs} ms`;
    const message = flooding ? `it flooded the host with ${flooding} while ${stall}` : stall;
    this.#fault({ kind: flooding ? 'flood' : 'hang', message, ...this.#running() }, true);
  }

  #running(): Blame {
    const call = this.#pending.get(this.handle.running() ?? this.connection.runningTicket);
    return call ? blameOf(call) : {};
  }

  #disconnect(exitsByItself: boolean): void {
    const { connection, handle, watch } = this;
    const unwatch = () => {
      this.#context.watchdog.delete(watch);
      connection.logBuffer.services = undefined;
    };
    connection.mute();
    if (!exitsByItself || !connection.hasExitHooks) return unwatch();
    // The watchdog keeps watching, since an `exit` hook can spin or leak like any other code.
    watch.silentMs = 0;
    const over = Promise.race([
      handle.exited,
      new Promise<void>((resolve) => (this.#abortExitHooks = resolve)),
    ]);
    this.exitHooks = settlesWithin(over, watch.limitMs).then(() => {
      if (!this.#exited) connection.logBuffer.log('warn', 'its exit hooks did not finish within its limits');
      unwatch();
    });
  }

  #fault(cause: ExitCause, takeSample = false): void {
    if (this.#ending) return this.#abortExitHooks();
    if (cause.kind === 'move') this.#context.needsProcess(cause.message);
    this.#disconnect(runsExitHooks(cause));
    this.#ending = this.#end(cause, takeSample);
    if (this.#loaded) this.#services.dying();
  }

  async #end(detected: ExitCause, takeSample: boolean): Promise<void> {
    let sample: StackSample | undefined;
    if (takeSample)
      await settlesWithin(
        this.handle.sample().then((taken) => (sample = taken)),
        SAMPLE_TIMEOUT_MS,
      );
    const blocked = takeSample && !sample;
    let cause = withSample(
      blocked ? { ...detected, ...this.#running() } : detected,
      sample,
      this.#context.sources,
    );
    if (cause.callback === undefined && cause.attachment === undefined) {
      cause = { ...cause, ...blameByStack(cause.stack, this.#pending.values()) };
    }
    const stuck = !(await this.#kill(blocked));
    if (stuck) this.#noteStuck(blocked);
    this.faultReport = faultReportOf(
      cause,
      this.#context.sources,
      this.connection.logBuffer.lastLines,
      stuck,
    );
    try {
      if (this.#loaded) this.#services.died(this.faultReport);
    } finally {
      this.#finish();
    }
  }

  #noteStuck(blocked: boolean): void {
    if (this.handle.isolation === 'process') return;
    const move = () => this.#context.needsProcess('its thread could not be stopped');
    if (blocked) return move();
    void settlesWithin(this.handle.exited, UNSTOPPABLE_AFTER_MS).then((gone) => gone || move());
  }

  /** Returns false when the worker is stuck. `blocked` says that it gave no sample, and so is in native code. */
  async #kill(blocked = false): Promise<boolean> {
    const { handle, connection } = this;
    if (this.exitHooks) await this.exitHooks;
    // Killing the child that a blocked thread waits for would free the thread, and hide from `auto` that it needs a
    // process. Such a thread's children are killed only once it has proved stuck.
    if (!blocked) handle.killChildren();
    await handle.kill();
    const gone = await settlesWithin(handle.exited, STUCK_AFTER_MS);
    if (!gone) handle.killChildren();
    connection.drain();
    connection.close();
    handle.listener = undefined;
    handle.pipe.close();
    await Promise.all([handle.childrenGone(), this.#socketFiles.remove()]);
    handle.keepAlive(false);
    return gone;
  }

  #finish(): void {
    this.#ended = true;
    this.#pending.rejectAll(() => this.#interruption());
  }

  #interruption(): DriverError {
    const { faultReport } = this;
    if (!faultReport) return new DriverError('EOWNERDEAD', 'the driver was stopped');
    const what = faultReport.moving ? 'is moving to a process' : `died (${faultReport.kind})`;
    return new DriverError('EOWNERDEAD', `the driver ${what}: ${faultReport.message}`);
  }
}
