import { type ChildProcess, spawn } from 'node:child_process';
import { Socket } from 'node:net';
import { type Deferred, deferred } from '../../base/deferred.ts';
import { DriverError } from '../../base/errors.ts';
import { setTimeout } from '../../base/clock.ts';
import { membersOf } from '../../transport/child-processes.ts';
import type { ExitCause, StackSample } from '../../transport/protocol.ts';
import {
  FD_MONITOR,
  FD_TO_HOST,
  FD_TO_WORKER,
  type ByteSink,
  SocketPipe,
} from '../../transport/socket-pipe.ts';
import { settlesWithin } from '../settles-within.ts';
import { released } from './leftovers.ts';
import { runningNode, workerIn } from './runtime-files.ts';
import { parseSample, type WorkerHandle, type WorkerListener, startingEnvironment } from './worker-handle.ts';

const HAS_GROUPS = process.platform !== 'win32';
/** V8 and C++ abort with the same signal for any fatal error; only stderr says that memory was the cause. */
const OUT_OF_MEMORY =
  /heap out of memory|invalid (array length|size error|table size)|out of memory|bad_alloc/i;
/** How Node exits when it refuses its arguments. */
const BAD_FLAG = 9;
const MAX_KEPT_TEXT = 1 << 16;
/** The pause after each chunk read from descriptor 1 or 2. A flood then fills the pipe and blocks its writer. */
const OUTPUT_PAUSE_MS = 10;

/** Writes the first frame of a tick at once, and the rest of that tick's together. */
function sinkTo(socket: Socket): ByteSink {
  const uncork = () => socket.uncork();
  return {
    get backlog() {
      return socket.writableLength;
    },
    write(bytes, length) {
      if (!socket.writable) return;
      socket.write(Buffer.from(bytes.subarray(0, length)));
      if (socket.writableCorked > 0) return;
      socket.cork();
      process.nextTick(uncork);
    },
    close: () => socket.destroy(),
  };
}

export class ProcessHandle implements WorkerHandle {
  readonly isolation = 'process';
  readonly environment = startingEnvironment();
  readonly pipe: SocketPipe;
  readonly exited: Promise<ExitCause>;
  listener: WorkerListener | undefined;
  readonly #child: ChildProcess;
  readonly #sockets: Socket[] = [];
  readonly #monitor: Socket;
  #sampling: Deferred<StackSample | undefined> | undefined;
  #stderr = '';
  #gone = false;

  constructor(flags: readonly string[], args: readonly string[], runtime: string, cwd: string) {
    const child = spawn(runningNode(), [...flags, workerIn(runtime, 'process'), ...args], {
      argv0: process.execPath,
      cwd,
      stdio: ['ignore', 'pipe', 'pipe', 'pipe', 'pipe', 'pipe'],
      env: this.environment,
      // In a group of its own, the process gets no Ctrl-C from the terminal, and its children can be killed with it.
      detached: HAS_GROUPS,
      windowsHide: true,
    });
    this.#child = child;
    const ended = new Promise<ExitCause>((resolve) => {
      child.on('error', ({ message }) =>
        resolve({ kind: 'exit', message: `could not be started: ${message}` }),
      );
      child.once('exit', (code, signal) => {
        this.kill();
        resolve(
          signal
            ? { kind: 'signal', message: `was killed by ${signal}`, signal }
            : { kind: 'exit', message: `exited with code ${code}`, exitCode: code ?? 1 },
        );
      });
    });
    const fromWorker = this.#socket(FD_TO_HOST);
    this.pipe = new SocketPipe(fromWorker, sinkTo(this.#socket(FD_TO_WORKER)));
    this.#monitor = this.#socket(FD_MONITOR);
    this.#readSamples();
    const outputs = [fromWorker, this.#readOutput(1, 'info'), this.#readOutput(2, 'error')];
    const closed = Promise.all(outputs.map((socket) => new Promise((done) => socket.once('close', done))));
    this.exited = ended.then((cause) => this.#finish(cause, closed));
  }

  running(): undefined {}

  busyMs(): undefined {}

  async sample(): Promise<StackSample | undefined> {
    if (this.#gone) return undefined;
    if (!this.#sampling) this.#monitor.write('?');
    return (this.#sampling ??= deferred()).promise;
  }

  keepAlive(alive: boolean): void {
    for (const handle of [this.#child, ...this.#sockets]) {
      if (alive) handle.ref();
      else handle.unref();
    }
  }

  killChildren(): void {}

  childrenGone(): Promise<void> {
    const { pid } = this.#child;
    return released(HAS_GROUPS && pid !== undefined ? membersOf(pid) : []);
  }

  kill(): void {
    const { pid } = this.#child;
    if (this.#gone || pid === undefined) return;
    try {
      process.kill(HAS_GROUPS ? -pid : pid, 'SIGKILL');
    } catch {
      // Nobody is left in the group.
    }
  }

  #socket(fd: number): Socket {
    const socket: unknown = this.#child.stdio?.at(fd);
    if (!(socket instanceof Socket))
      throw new DriverError('EMFILE', 'there are no descriptors left for a process');
    this.#sockets.push(socket);
    // A broken socket means that the process is ending, which is reported as such.
    return socket.on('error', () => {});
  }

  #readSamples(): void {
    let line = '';
    this.#monitor.setEncoding('utf8').on('data', (text: string) => {
      line = (line + text).slice(-MAX_KEPT_TEXT);
      if (!line.endsWith('\n')) return;
      this.#sampling?.resolve(parseSample(line));
      this.#sampling = undefined;
      line = '';
    });
  }

  #readOutput(fd: number, level: 'info' | 'error'): Socket {
    const socket = this.#socket(fd).setEncoding('utf8');
    return socket.on('data', (text: string) => {
      if (fd === 2) this.#stderr = (this.#stderr + text).slice(-MAX_KEPT_TEXT);
      this.listener?.wrote(level, text);
      if (this.#gone) return;
      socket.pause();
      setTimeout(() => socket.resume(), OUTPUT_PAUSE_MS).unref();
    });
  }

  async #finish(cause: ExitCause, closed: Promise<unknown>): Promise<ExitCause> {
    this.#gone = true;
    this.#sampling?.resolve(undefined);
    this.pipe.takeRest();
    for (const socket of this.#sockets) socket.resume();
    // A child that the driver started in another group may hold the descriptors open.
    await settlesWithin(closed, 100);
    for (const socket of this.#sockets) socket.destroy();
    if (cause.exitCode === BAD_FLAG && this.#stderr.startsWith(process.execPath)) {
      return {
        ...cause,
        message: `could not be started: ${this.#stderr.slice(process.execPath.length + 1).trim()}`,
      };
    }
    const fatalLine =
      cause.signal &&
      this.#stderr
        .split('\n')
        .findLast((line) => /fatal|terminate called/i.test(line) && OUT_OF_MEMORY.test(line));
    return fatalLine
      ? { ...cause, kind: 'memory', message: `ran out of memory: ${fatalLine.replace(/^#\s*/, '')}` }
      : cause;
  }
}
