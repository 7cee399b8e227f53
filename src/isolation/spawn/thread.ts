import { MessageChannel, Worker } from 'node:worker_threads';
import { codeOf, messageOf } from '../../base/errors.ts';
import { liftHeapFlags } from '../../base/patches.ts';
import { killChildren } from '../../transport/child-processes.ts';
import { packError } from '../../transport/errors.ts';
import { type ExitCause, SAMPLE_EXPRESSION, type StackSample } from '../../transport/protocol.ts';
import { claimStart, RingPipe, ringMemory, type ThreadData } from '../../transport/ring-pipe.ts';
import { settlesWithin } from '../settles-within.ts';
import { evaluateIn, forgetThread } from './inspector.ts';
import { released } from './leftovers.ts';
import { RUNTIME_FOLDER, workerIn } from './runtime-files.ts';
import {
  NeedsProcess,
  parseSample,
  type WorkerHandle,
  type WorkerListener,
  startingEnvironment,
} from './worker-handle.ts';

/** Flags that a `Worker` accepts, but that do nothing there, affect the host too, or run unguarded code. */
const IGNORED_FLAGS =
  /^--(env-file|(experimental-)?loader|(experimental-)?permission|allow-|inspect|heapsnapshot-|report-|abort-on)/;

/** A start that takes longer may be waiting for a thread pool that some driver has blocked. */
const START_GRACE_MS = 1500;

export class ThreadHandle implements WorkerHandle {
  readonly isolation = 'thread';
  readonly environment = startingEnvironment();
  readonly pipe: RingPipe;
  readonly exited: Promise<ExitCause>;
  listener: WorkerListener | undefined;
  readonly #worker: Worker;
  readonly #name = `drivercore-${Math.random().toString(36).slice(2)}`;
  readonly #running = new Int32Array(new SharedArrayBuffer(8));
  readonly #start = new Int32Array(new SharedArrayBuffer(4));
  readonly #children: string[] = [];
  #gone = false;
  #killed: Promise<void> | undefined;

  constructor(
    heapLimitMb: number,
    flags: readonly string[],
    args: readonly string[],
    runtime = RUNTIME_FOLDER,
  ) {
    const ignored = flags.find((flag) => IGNORED_FLAGS.test(flag));
    if (ignored) throw new NeedsProcess(`a thread cannot take the flag ${ignored}`);
    const { port1, port2 } = new MessageChannel();
    const memory = ringMemory();
    const thread: ThreadData = { memory, port: port2, running: this.#running, start: this.#start };
    const restoreFlags = liftHeapFlags();
    try {
      this.#worker = new Worker(workerIn(runtime, 'thread'), {
        name: this.#name,
        workerData: { thread },
        transferList: [port2],
        execArgv: [...flags],
        argv: [...args],
        env: this.environment,
        stdout: true,
        stderr: true,
        resourceLimits: { maxOldGenerationSizeMb: heapLimitMb },
      });
    } catch (error) {
      restoreFlags();
      port1.close();
      if (codeOf(error) !== 'ERR_WORKER_INVALID_EXEC_ARGV') throw error;
      throw new NeedsProcess(`a thread cannot take the flag ${messageOf(error).replace(/.*?: /, '')}`);
    }
    this.pipe = new RingPipe({ memory, port: port1 }, 'host');
    const stray = () =>
      this.listener?.misbehaved({ kind: 'protocol', message: 'sent the host a message of its own' });
    let cause: ExitCause | undefined;
    this.#worker.once('online', restoreFlags).on('message', stray).on('messageerror', stray);
    this.#worker.on('error', (error) => {
      const { message, stack } = packError(error);
      cause =
        codeOf(Object(error)) === 'ERR_WORKER_OUT_OF_MEMORY'
          ? { kind: 'memory', message }
          : { kind: 'exception', message, stack };
    });
    this.exited = new Promise((resolve) => {
      this.#worker.once('exit', (exitCode) => {
        this.#gone = true;
        restoreFlags();
        forgetThread(this.#name);
        resolve(cause ?? { kind: 'exit', message: `exited with code ${exitCode}`, exitCode });
      });
    });
  }

  running(): number {
    return Atomics.load(this.#running, 0);
  }

  busyMs(): number {
    return this.#worker.performance.eventLoopUtilization().active;
  }

  async sample(): Promise<StackSample | undefined> {
    return this.#gone ? undefined : parseSample(await evaluateIn(this.#name, SAMPLE_EXPRESSION));
  }

  keepAlive(alive: boolean): void {
    if (alive) this.#worker.ref();
    else this.#worker.unref();
  }

  killChildren(): void {
    if (!this.#gone) this.#children.push(...killChildren(Atomics.load(this.#running, 1)));
  }

  childrenGone(): Promise<void> {
    return released(this.#children);
  }

  kill(): Promise<void> {
    return (this.#killed ??= this.#terminate());
  }

  async #terminate(): Promise<void> {
    // Node never closes a file that a terminated thread was opening. So a thread that is still loading its modules is
    // given time to finish, see that its start was cancelled, and exit by itself.
    if (claimStart(this.#start)) await settlesWithin(this.exited, START_GRACE_MS);
    void this.#worker.terminate();
  }
}
