import { constants } from 'node:os';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { deferred } from '../../base/deferred.ts';

/**
 * One request to stop often arrives as several signals: the terminal or a service manager signals the whole group,
 * and npm, `timeout` or another wrapper passes its own copy on, sometimes as a different signal.
 */
const ECHO_MS = 250;

const PARENT_POLL_MS = 200;
const firstParent = process.ppid;

/** npm passes a signal on only to the shell that it started us from, which dies of it and tells us nothing. */
function whenNpmHasGone(stop: () => void): void {
  // A script that puts us in the background means us to outlive it.
  if (!/^['"]?drivercore\b[^&]*$/.test(process.env.npm_lifecycle_script ?? '')) return;
  setInterval(() => process.ppid !== firstParent && stop(), PARENT_POLL_MS).unref();
}

export interface StopListener {
  /** The first signal has come. Until `echoesOver`, further ones are taken for copies of it. */
  first(echoesOver: Promise<void>): void;
  /** The process exits when this returns. */
  second(signal: NodeJS.Signals): void;
}

/** The timer also keeps the process alive: an exiting Node drops its handlers, and would die of a late echo. */
async function echoes(): Promise<void> {
  await sleep(ECHO_MS);
  // After a stall, timers run before the signals that came meanwhile are read.
  await nextTurn();
}

/** Resolves at the first signal to stop. At a deliberate second one, the process exits at once. */
export function stopSignal(listener: StopListener): Promise<NodeJS.Signals> {
  const first = deferred<NodeJS.Signals>();
  let state: 'waiting' | 'echoing' | 'stopping' = 'waiting';
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      if (state === 'waiting') {
        state = 'echoing';
        listener.first(echoes().then(() => void (state = 'stopping')));
        return first.resolve(signal);
      }
      // A closing terminal hangs up more than once, and is in no hurry.
      if (state === 'echoing' || signal === 'SIGHUP') return;
      listener.second(signal);
      process.exit(128 + constants.signals[signal]);
    });
  }
  whenNpmHasGone(() => first.resolve('SIGHUP'));
  return first.promise;
}
