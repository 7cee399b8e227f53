/** Finds the child processes of one thread. Only Linux's `/proc` tells them from the host's other children. */
import { builtin } from '../base/builtins.ts';

const { readFileSync, readlinkSync, readdirSync } = builtin('fs');
const kill = process.kill.bind(process);

/** Ignores errors: the process may have ended meanwhile, or the system may have no `/proc`. */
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

/** Kills a thread's children and their descendants, except those that left the process group, as daemons do. */
export function killChildren(thread: number | string, parent = 'self'): void {
  for (const pid of read(`/proc/${parent}/task/${thread}/children`).match(/\d+/g) ?? []) {
    if (groupOf(pid) !== groupOf('self')) continue;
    // Descendants first: once `pid` is dead, its children are reparented and cannot be found.
    for (const task of attempt(() => readdirSync(`/proc/${pid}/task`)) ?? []) killChildren(task, pid);
    attempt(() => kill(Number(pid), 'SIGKILL'));
  }
}
