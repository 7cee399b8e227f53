/**
 * Patches for a process. A service manager may send its stop signal to every process of the service. The driver's
 * process has to outlive that, as the host is about to call its `shutdown`, and ends it afterwards.
 */
import { builtin } from '../../base/builtins.ts';
import { now, setTimeout } from '../../base/clock.ts';
import type { Link } from '../link.ts';
import { dieHere } from './process.ts';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** How long after a stop signal the process waits for the host, if the driver's own handler wants to end it. */
const GRACE_MS = 2000;

let graceEndsAt = -Infinity;

/**
 * The listener is visible on purpose: libraries such as signal-exit end the process only if they are alone in
 * listening. Call this before `guardWorker`, which would take it for an exit hook of the driver's.
 */
export function outliveStopSignals(): void {
  const heard = () => void (graceEndsAt = now() + GRACE_MS);
  for (const signal of STOP_SIGNALS) process.on(signal, heard);
  const events: NodeJS.EventEmitter = process;
  // Ahead of Node's own listener, which gives a signal its default action back when nobody is left.
  events.prependListener('removeListener', (event: string, listener: unknown) => {
    if (listener === heard) events.on(event, heard);
  });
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
