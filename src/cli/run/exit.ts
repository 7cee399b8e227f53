import { spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import { isatty } from 'node:tty';
import type { Worker } from 'node:worker_threads';

// The helper's stdin closes when the host has gone. While the host is still its parent, the pid is still the host's.
const BACKSTOP = `
process.stdin.resume().on('close', process.exit);
const host = Number(process.argv[1]);
setTimeout(() => process.ppid === host && process.kill(host, 'SIGKILL'), 500);`;

/**
 * An exiting Node waits for its threads and runs no timer meanwhile, so a driver that is blocked in a native
 * call would hold the process for ever. If threads are left at exit, a child ends the wait.
 */
export function neverWaitForThreads(): void {
  const threads = new Set<Worker>();
  process.on('worker', (worker) => {
    threads.add(worker);
    worker.once('exit', () => threads.delete(worker));
  });
  process.once('exit', () => {
    if (threads.size === 0) return;
    spawn(process.execPath, ['-e', BACKSTOP, String(process.pid)], { stdio: ['pipe', 'ignore', 'ignore'] });
  });
}

/** An exiting Node restores the settings of each terminal that it started with, and aborts if one has hung up. */
export function outliveTerminal(): void {
  const terminals = [0, 1, 2].filter((fd) => isatty(fd));
  process.once('exit', () => {
    for (const fd of terminals) if (!isatty(fd)) closeSync(fd);
  });
}

/** How long leftovers get to end by themselves. */
const LINGER_MS = 1000;

/** Ends the process shortly after `ms`, even if output is still waiting for a reader. */
export function exitWithin(ms: number): void {
  setTimeout(() => setTimeout(() => process.exit(), LINGER_MS).unref(), ms).unref();
}

/** Ends the process once the output that is left has stopped moving. A reader that is only slow gets all of it. */
export function exitWhenUnread(): void {
  const unread = () => process.stdout.writableLength + process.stderr.writableLength;
  let before = unread();
  setInterval(() => {
    if (unread() === before) process.exit();
    before = unread();
  }, LINGER_MS).unref();
}

/** Lets the process end by itself, or ends it shortly after all output has been read. */
export async function exitSoon(): Promise<void> {
  const flushed = (stream: NodeJS.WriteStream) => new Promise((done) => stream.write('', done));
  await Promise.all([process.stdout, process.stderr].map(flushed));
  exitWithin(0);
}
