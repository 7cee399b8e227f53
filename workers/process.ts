/** The entry of a driver's process. The driver gets its main thread, which some native addons insist on. */
import { syncBuiltinESMExports } from 'node:module';
import { codeOf } from '../src/base/errors.ts';
import '../src/driver/index.ts';
import { builtin } from '../src/base/builtins.ts';
import { FD_TO_HOST, FD_TO_WORKER, SocketPipe } from '../src/transport/socket-pipe.ts';
import { forbidThreads, guardWorker } from '../src/worker/patches/process.ts';
import {
  guardStopHandlers,
  outliveStopSignals,
  reportStopSignals,
} from '../src/worker/patches/stop-signals.ts';
import { enterFolder, reportSocketFiles } from '../src/worker/surroundings.ts';
import { Link } from '../src/worker/link.ts';
import { serve } from '../src/worker/serve.ts';

outliveStopSignals();

const { writeSync } = builtin('fs');
const kill = process.kill.bind(process);
const exit = process.exit.bind(process);

/** The host is gone, or the driver has damaged the channel. Without a host, the driver's children are killed too. */
function disconnect(error?: unknown): void {
  const orphaned = error === undefined || ['EPIPE', 'ECONNRESET'].includes(codeOf(error));
  if (orphaned && process.platform !== 'win32') kill(-process.pid, 'SIGKILL');
  exit(1);
}

/** A blocking write gives back-pressure, and ensures that what was logged before a spin has reached the host. */
function write(bytes: Uint8Array, length: number): void {
  try {
    for (let sent = 0; sent < length; ) sent += writeSync(FD_TO_HOST, bytes, sent, length - sent);
  } catch (error) {
    // A stack overflow is the driver's to catch.
    if (error instanceof RangeError) throw error;
    disconnect(error);
  }
}

const host = process.ppid;
const monitor = new (builtin('worker_threads').Worker)(new URL('./monitor.js', import.meta.url), {
  // The monitor gets only the permission flags: with the driver's own, a preload would run twice.
  execArgv: process.execArgv.filter((flag) =>
    /^--((experimental-)?permission|allow-.*=|allow-(net|worker)|no-warn)/.test(flag),
  ),
  stdout: true,
  stderr: true,
});
monitor.on('error', disconnect).unref();

const input = new (builtin('net').Socket)({ fd: FD_TO_WORKER, readable: true, writable: false });
input.on('error', disconnect).on('end', disconnect);
const link = new Link(new SocketPipe(input, { backlog: 0, write, close: disconnect }));

guardWorker(link, host);
guardStopHandlers(link);
if ('permission' in process) forbidThreads();
syncBuiltinESMExports();
reportSocketFiles(link);
// Node gives another path once the host's executable has been replaced on disk.
process.execPath = process.argv0;
serve(link, ({ cwd }) => {
  enterFolder(cwd);
  reportStopSignals(link);
});
