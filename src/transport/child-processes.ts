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
const statOf = (pid: string) => read(`/proc/${pid}/stat`).split(') ').at(-1)?.split(' ') ?? [];
const groupOf = (pid: string) => statOf(pid)[2];
const tasksOf = (pid: string) => attempt(() => readdirSync(`/proc/${pid}/task`)) ?? [];

/** How long killed processes are waited for. */
export const CHILDREN_EXIT_MS = 200;

/** A killed process keeps its ports and files until its last thread has exited. A zombie holds none. */
export function holdsResources(pid: string): boolean {
  const tasks = tasksOf(pid).length;
  return tasks > 1 || (tasks === 1 && statOf(pid)[0] !== 'Z');
}

export function membersOf(group: number): string[] {
  if (!attempt(() => kill(-group, 0))) return [];
  const pids = attempt(() => readdirSync('/proc'))?.filter((name) => /^\d+$/.test(name)) ?? [];
  return pids.filter((pid) => groupOf(pid) === String(group));
}

/** The system's ID for the calling thread, or 0. */
export function ownThreadId(): number {
  return Number(attempt(() => readlinkSync('/proc/thread-self'))?.split('/')[2] ?? 0);
}

/** Kills and returns a thread's descendants, except those that left the process group, as daemons do. */
export function killChildren(thread: number | string, parent = 'self'): string[] {
  const killed: string[] = [];
  for (const pid of read(`/proc/${parent}/task/${thread}/children`).match(/\d+/g) ?? []) {
    if (groupOf(pid) !== groupOf('self')) continue;
    // Descendants first: once `pid` is dead, its children are reparented and cannot be found.
    for (const task of tasksOf(pid)) killed.push(...killChildren(task, pid));
    attempt(() => kill(Number(pid), 'SIGKILL'));
    killed.push(pid);
  }
  return killed;
}

/** For a thread that is about to exit, and so can afford to block. */
export function endChildren(thread: number): void {
  const killed = killChildren(thread);
  for (let waitedMs = 0; waitedMs < CHILDREN_EXIT_MS && killed.some(holdsResources); waitedMs++) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  }
}
