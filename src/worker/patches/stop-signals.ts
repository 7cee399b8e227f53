/**
 * Patches for a process. A service manager may send its stop signal to every process of the service. The driver's
 * process has to outlive that, as the host is about to call its `shutdown`, and ends it afterwards. If the
 * host does not stop, it takes the signal for a fault.
 */
import { builtin } from '../../base/builtins.ts';
import { now, setTimeout } from '../../base/clock.ts';
import type { Link } from '../link.ts';
import { dieHere } from './process.ts';
import { Frame, STOP_GRACE_MS } from '../../transport/protocol.ts';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

let graceEndsAt = -Infinity;
/** Unset in a spare, whose signal would be held against the driver that it is given later. */
let tellHost: ((signal: string) => void) | undefined;

/**
 * The listener is visible on purpose: libraries such as signal-exit end the process only if they are alone in
 * listening. Call this before `guardWorker`, which would take it for an exit hook of the driver's.
 */
export function outliveStopSignals(): void {
  const heard = (signal: string) => {
    graceEndsAt = now() + STOP_GRACE_MS;
    if (process.listenerCount(signal) === 1) tellHost?.(signal);
  };
  for (const signal of STOP_SIGNALS) process.on(signal, heard);
  const events: NodeJS.EventEmitter = process;
  // Ahead of Node's own listener, which gives a signal its default action back when nobody is left.
  events.prependListener('removeListener', (event: string, listener: unknown) => {
    if (listener === heard) events.on(event, heard);
  });
}

export function reportStopSignals(link: Link): void {
  tellHost = (signal) => link.channel.send(Frame.signalled, 0, signal);
}

/** Wraps what `guardWorker` has patched. */
export function guardStopHandlers(link: Link): void {
  const exit = process.exit.bind(process);
  const kill = process.kill.bind(process);
  // Many a library's handler cleans up and then exits, as if the process were its own.
  Reflect.set(process, 'exit', (code?: number) => {
    if (now() >= graceEndsAt) exit(code);
    setTimeout(() => exit(code), graceEndsAt - now());
  });
  process.kill = (pid, sent = 'SIGTERM') => {
    const signal = STOP_SIGNALS.find(
      (name) => sent === name || sent === builtin('os').constants.signals[name],
    );
    // Our listener is no handler of the driver's. Within the grace, the driver only passes on what it has heard.
    if (signal && pid === process.pid && process.listenerCount(signal) <= 1 && now() >= graceEndsAt)
      dieHere(link, { kind: 'signal', message: `sent ${signal} to its own process`, signal });
    return kill(pid, sent);
  };
}
