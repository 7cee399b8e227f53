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
 * A `write(2)` to `stream` that throws `EAGAIN` instead of waiting; none for a file or on Windows. Node's own waits
 * for a terminal, and for a pipe once a child has inherited it, as esbuild's helper does.
 */
export function nonBlockingWriter(
  stream: NodeJS.WriteStream & { fd: number },
): ((bytes: Uint8Array) => number) | undefined {
  const handle: { setBlocking?(blocking: boolean): void } | undefined = Reflect.get(stream, '_handle');
  if (!handle?.setBlocking || process.platform === 'win32') return undefined;
  return (bytes) => {
    handle.setBlocking?.(false);
    try {
      return builtin('fs').writeSync(stream.fd, bytes);
    } finally {
      // The shell and other programs may share the terminal's flag, and expect it to block.
      if (stream.isTTY) handle.setBlocking?.(true);
    }
  };
}

/** Gives `write` each chunk of `stream` in turn, those of `console` and of Node's warnings too. */
export function replaceWrites(
  stream: NodeJS.WriteStream,
  write: (bytes: Uint8Array, done: (error?: Error) => void) => void,
): void {
  stream._write = (chunk: string | Uint8Array, encoding, done) =>
    write(typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk, done);
  Reflect.set(stream, '_writev', undefined);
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
