/**
 * Patches for every worker. A call that would end the worker, or from a thread the whole host, becomes a fault that
 * says where it happened. docs/isolation.md lists all the patches in this folder.
 */
import { DriverError } from '../../base/errors.ts';
import { builtin } from '../../base/builtins.ts';
import { Frame, type ExitCause, SAMPLE_KEY } from '../../transport/protocol.ts';
import type { Link } from '../link.ts';
import { captureConsole } from './console.ts';
import { stackHere } from './internals.ts';
import { tagTimers } from './timers.ts';

export function dieHere(link: Link, cause: ExitCause): never {
  link.die({ ...cause, stack: stackHere(cause.message, dieHere) });
}

/** `host` is the ID of the host's process. */
export function guardWorker(link: Link, host: number): void {
  captureConsole(link.output);
  tagTimers(link.activities);
  guardSignals(link, host);
  // The host calls this through the inspector, which can reach only globals.
  const sample = () => JSON.stringify(link.sample(stackHere('', sample)));
  Object.defineProperty(globalThis, Symbol.for(SAMPLE_KEY), { value: sample });
  guardUncaught(link);
  // A library that replaces `process.emit` to hear of the exit, as signal-exit does, listens for signals too.
  process.on(
    'newListener',
    (event) => /^(exit|SIG)/.test(String(event)) && link.channel.send(Frame.exitHooks, 0),
  );
  process.exit = (code) => {
    const exitCode = Math.trunc(Number(code ?? process.exitCode)) || 0;
    dieHere(link, { kind: 'exit', message: `called process.exit(${exitCode})`, exitCode });
  };
  process.abort = () =>
    dieHere(link, { kind: 'signal', message: 'called process.abort()', signal: 'SIGABRT' });
}

/**
 * Wraps `process.emit` and adds no listener: libraries count and remove listeners, and Node treats an error as
 * handled if there is any.
 */
function guardUncaught(link: Link): void {
  const emit = process.emit.bind(process);
  let rejectedWith: unknown;
  const guarded = (...args: unknown[]): unknown => {
    const [event, thrown, origin] = args;
    if (event === 'unhandledRejection') rejectedWith = thrown;
    else if (event !== 'uncaughtException' && event !== 'uncaughtExceptionMonitor')
      return Reflect.apply(emit, process, args);
    if (link.instrumented) link.dieOf(thrown);
    let handled: unknown;
    try {
      handled = Reflect.apply(emit, process, args);
    } catch (error) {
      link.dieOf(error);
    }
    // By now Node has wrapped a rejection's reason that is not an error, so report the original.
    if (!handled && event === 'uncaughtException')
      link.dieOf(origin === 'unhandledRejection' ? (rejectedWith ?? thrown) : thrown);
    return handled;
  };
  Reflect.set(process, 'emit', guarded);
}

function guardSignals(link: Link, host: number): void {
  const kill = process.kill.bind(process);
  process.kill = (pid, sent = 'SIGTERM') => {
    // 0 and -1 stand for groups that the host is in.
    if (sent === 0 || ![process.pid, -process.pid, host, -host, 0, -1].includes(Number(pid)))
      return kill(pid, sent);
    const signals = Object.entries(builtin('os').constants.signals);
    const signal = signals.find(([name, number]) => sent === name || sent === number)?.[0];
    if (!signal) throw new DriverError('EINVAL', `unknown signal ${sent}`);
    const isHandled = pid === process.pid && pid !== host && process.listenerCount(signal) > 0;
    if (isHandled) return kill(pid, sent);
    dieHere(link, {
      kind: 'signal',
      message: `sent ${signal} to ${pid === process.pid ? 'its own process' : 'the host'}`,
      signal,
    });
  };
}

export function replaceWorker(construct: () => never): void {
  const threads = builtin('worker_threads');
  Object.assign(threads, { Worker: new Proxy(threads.Worker, { construct }) });
}

/** The process has `--allow-worker` for its monitor, but a thread of the driver's could shed its permissions. */
export function forbidThreads(): void {
  replaceWorker(() => {
    throw new DriverError('ERR_ACCESS_DENIED', 'a driver that has permissions may not start threads');
  });
}
