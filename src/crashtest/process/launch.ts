/** Runs a job in a process of its own, so that no driver can end the command or write into its output. */
import { spawn } from 'node:child_process';
import { deferred, finishesWithin } from '../../base/deferred.ts';
import { InputError } from '../../base/errors.ts';
import { workerFile } from '../../base/worker-file.ts';
import type { Job, JobMessage } from './job.ts';

const HAS_GROUPS = process.platform !== 'win32';
const EXIT_MS = 3000;
const KEPT_STDERR = 2000;

export interface Launch {
  /** The words to put before the command, such as the sandbox's. */
  readonly prefix: readonly string[];
  readonly signal: AbortSignal;
  /** How long the process may be silent before it counts as dead. */
  readonly silenceMs?: number;
  readonly listen: (message: JobMessage) => void;
}

export type JobEnd = 'done' | 'stopped' | { readonly died: string };

export async function launch(job: Job, { prefix, signal, silenceMs, listen }: Launch): Promise<JobEnd> {
  if (signal.aborted) return 'stopped';
  const [command, ...args] = [...prefix, process.execPath, workerFile('crashtest')];
  // In its own process group, the child is spared the terminal's Ctrl-C, and can be killed with all that it starts.
  const child = spawn(command, args, {
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    serialization: 'advanced',
    detached: HAS_GROUPS,
  });
  const [ended, exited] = [deferred<JobEnd>(), deferred()];
  const stop = () => ended.resolve('stopped');
  const silence =
    silenceMs &&
    setTimeout(() => ended.resolve({ died: `it was silent for ${silenceMs / 1000} s` }), silenceMs);
  let stderr = '';
  signal.addEventListener('abort', stop);
  child.stderr
    ?.setEncoding('utf8')
    .on('data', (text: string) => (stderr = (stderr + text).slice(-KEPT_STDERR)));
  child.on('error', ended.reject);
  child.once('exit', (code, killer) => {
    exited.resolve();
    // The child's last messages may still be unread.
    setImmediate(() =>
      ended.resolve({ died: `it ended with ${killer ?? `status ${code}`}. ${stderr}`.trim() }),
    );
  });
  child.on('message', (message: JobMessage) => {
    if (silence) silence.refresh();
    if (message.type === 'done') ended.resolve('done');
    else if (message.type === 'error')
      ended.reject(message.input ? new InputError(message.message) : new Error(message.message));
    else if (!signal.aborted) listen(message);
  });
  try {
    child.send(job, () => {});
    return await ended.promise;
  } finally {
    clearTimeout(silence);
    signal.removeEventListener('abort', stop);
    if (child.connected) child.disconnect();
    if (child.pid !== undefined) {
      await finishesWithin(exited.promise, EXIT_MS);
      try {
        process.kill(HAS_GROUPS ? -child.pid : child.pid, 'SIGKILL');
      } catch {
        // The whole group has exited already.
      }
      await exited.promise;
    }
    child.stderr?.destroy();
  }
}
