/** The processes that a thread has started. Only Linux tells them from the rest of the host's. */
import { builtin } from '../base/builtins.ts';

const { readFileSync, readlinkSync, readdirSync } = builtin('fs');
const kill = process.kill.bind(process);

/** Whatever is asked about may have ended meanwhile, or the system has no `/proc`. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

const read = (path: string) => attempt(() => readFileSync(path, 'latin1')) ?? '';
const groupOf = (pid: string) => read(`/proc/${pid}/stat`).split(') ').at(-1)?.split(' ')[2];

/** The system's ID for the calling thread, or 0. */
export function ownThreadId(): number {
  return Number(attempt(() => readlinkSync('/proc/thread-self'))?.split('/')[2] ?? 0);
}

/** Kills them and their descendants, but for those that have left the group, as a daemon does. */
export function killChildren(thread: number | string, parent = 'self'): void {
  for (const pid of read(`/proc/${parent}/task/${thread}/children`).match(/\d+/g) ?? []) {
    if (groupOf(pid) !== groupOf('self')) continue;
    // Its children are listed while they are still its own.
    for (const task of attempt(() => readdirSync(`/proc/${pid}/task`)) ?? []) killChildren(task, pid);
    attempt(() => kill(Number(pid), 'SIGKILL'));
  }
}
