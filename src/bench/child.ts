/** Runs a contender in a process of its own: to pin it to a core, or to have a heap and a clock to itself. */
import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type Deferred, deferred } from '../base/deferred.ts';
import { codeOf, InputError } from '../base/errors.ts';
import type { Span } from '../base/trace.ts';
import { type Context, type Run, type Sample, type Session, Unavailable } from './suite.ts';

/** The `Contender` that `module` exports as `name`. */
export interface Exported {
  readonly module: string;
  readonly name: string;
}

export interface Request {
  readonly contender: Exported;
  readonly context: Omit<Context, 'core' | 'note'>;
  /** The parent's `performance.timeOrigin`, if it wants spans. */
  readonly traceFrom: number | undefined;
  readonly work: unknown;
  readonly run: Run;
}

export type Reply = { readonly notes: readonly string[]; readonly spans: readonly Span[] } & (
  | { readonly sample: Sample }
  | { readonly failure: keyof typeof FAILURES; readonly message: string }
);

const FAILURES = { input: InputError, unavailable: Unavailable, other: Error };

function pinning(): string[] {
  if (process.platform !== 'linux') throw new Unavailable('pinning to a core needs Linux');
  const [, core = '0'] = /^Cpus_allowed_list:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'utf8')) ?? [];
  return ['taskset', '-c', core];
}

/** The child is started with `--expose-gc`, and ends when this process does. */
export function inChild<Work>(contender: Exported, context: Context, { pinned = false } = {}): Session<Work> {
  const entry = fileURLToPath(new URL('child-main.js', import.meta.url));
  const [command, ...args] = [...(pinned ? pinning() : []), process.execPath, '--expose-gc', entry];
  const child = spawn(command, args, { stdio: ['ignore', 2, 2, 'ipc'], serialization: 'advanced' });
  const ended = deferred<Error>();
  let waiting: Deferred<Reply> | undefined;
  child.on('message', (reply: Reply) => waiting?.resolve(reply));
  child.on('exit', (code, signal) => ended.resolve(new Error(`its process ended with ${signal ?? code}`)));
  child.on('error', (error) => {
    const missing = pinned && codeOf(error) === 'ENOENT';
    ended.resolve(missing ? new Unavailable("pinning to a core needs 'taskset', from util-linux") : error);
  });

  const { core, note: _note, ...plain } = context;
  return {
    async measure(work, run) {
      const traceFrom = core.trace && performance.timeOrigin;
      waiting = deferred();
      // A send that fails means that the child has gone, and `ended` says why.
      child.send({ contender, context: plain, traceFrom, work, run } satisfies Request, () => {});
      const reply = await Promise.race([waiting.promise, ended.promise]);
      if (reply instanceof Error) throw reply;
      for (const text of reply.notes) context.note(text);
      for (const span of reply.spans) core.trace?.(span);
      if ('failure' in reply) throw new FAILURES[reply.failure](reply.message);
      return reply.sample;
    },
    async close() {
      if (child.connected) child.disconnect();
      await ended.promise;
    },
  };
}
