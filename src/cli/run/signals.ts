import { constants } from 'node:os';
import { deferred } from '../../base/deferred.ts';

/** Under `npx` and `npm run`, one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 50;

const PARENT_POLL_MS = 200;
const firstParent = process.ppid;

/** npm passes a signal on only to the shell that it started us from, which dies of it and tells us nothing. */
function whenNpmHasGone(stop: () => void): void {
  // A script that puts us in the background means us to outlive it.
  if (!/^['"]?drivercore\b[^&]*$/.test(process.env.npm_lifecycle_script ?? '')) return;
  setInterval(() => process.ppid !== firstParent && stop(), PARENT_POLL_MS).unref();
}

/** Resolves at the first signal to stop. At the second, the process exits at once. */
export function stopSignal(onSecond: (signal: NodeJS.Signals) => void): Promise<NodeJS.Signals> {
  const first = deferred<NodeJS.Signals>();
  let previous: { signal: NodeJS.Signals; at: number } | undefined;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      if (!previous) {
        previous = { signal, at: performance.now() };
        return first.resolve(signal);
      }
      const echo =
        signal === 'SIGINT' && previous.signal === signal && performance.now() - previous.at < ECHO_MS;
      // A closing terminal hangs up more than once, and is in no hurry.
      if (echo || signal === 'SIGHUP') return;
      onSecond(signal);
      process.exit(128 + constants.signals[signal]);
    });
  }
  whenNpmHasGone(() => first.resolve('SIGHUP'));
  return first.promise;
}
