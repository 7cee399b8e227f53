/**
 * Every patch of Node and every private API that drivercore uses in the user's own process. Those of a driver's
 * worker are in `worker/patches/`, and docs/isolation.md lists both.
 *
 * Two more stay with the code that speaks their protocol:
 * - the inspector's experimental `NodeWorker` domain (`isolation/spawn/inspector.ts`), the only way to run code in
 *   a thread that does not return to its event loop;
 * - comlink's `'RAW'` tag (`isolation/connection.ts`), checked so that a worker cannot hand the host a proxy.
 */
import { builtin } from './builtins.ts';

/** The host's flags that V8 would apply to a thread's heap, in place of the thread's `resourceLimits`. */
const HEAP_FLAGS = [
  ...`${process.env.NODE_OPTIONS} ${process.execArgv.join(' ')}`.matchAll(
    /(--max[-_](?:old[-_]space|heap)[-_]size)[= ](\d+)/g,
  ),
];
let startingThreads = 0;

/**
 * Clears V8's heap flags, which are process-wide, while a thread starts; the result restores them. The host's own
 * heap keeps the limit that it was created with.
 */
export function liftHeapFlags(): () => void {
  const set = (lifted: boolean) => {
    for (const [, flag, size] of HEAP_FLAGS) builtin('v8').setFlagsFromString(`${flag}=${lifted ? 0 : size}`);
  };
  let restored = false;
  if (startingThreads++ === 0) set(true);
  return () => {
    if (!restored && --startingThreads === 0) set(false);
    restored = true;
  };
}

/**
 * Queues what a full pipe cannot take. Node does so by itself only until a child inherits the pipe, as esbuild's
 * helper does. The pipe then blocks for both, and a stalled reader would stop the event loop.
 */
export function writeWithoutBlocking(stream: NodeJS.WriteStream, text: string): void {
  if (!stream.isTTY && process.platform !== 'win32') Reflect.get(stream, '_handle')?.setBlocking?.(false);
  stream.write(text);
}

/** Errors made in `body` get no stack. The YAML parser makes one for each stray comma, and stacks are slow. */
export function withoutStacks<T>(body: () => T): T {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 0;
  try {
    return body();
  } finally {
    Error.stackTraceLimit = limit;
  }
}
