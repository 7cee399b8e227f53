/** What a worker needs from V8 and Node that they offer only through a global switch or a private field. */
import { builtin } from '../../base/builtins.ts';

type Callee = (...args: never[]) => unknown;

/** Captures the stack of `callee`'s caller. V8 takes its settings from `Error`, so they are swapped meanwhile. */
function capture(message: string, callee: Callee, settings: Partial<ErrorConstructor>): unknown {
  const saved = Object.keys(settings).map((key) => [key, Reflect.get(Error, key)]);
  const holder: { message: string; stack?: unknown } = { message };
  Object.assign(Error, settings);
  try {
    Error.captureStackTrace(holder, callee);
    return holder.stack;
  } finally {
    Object.assign(Error, Object.fromEntries(saved));
  }
}

/** The stack of `callee`'s caller, deep enough to reach the driver's own lines through those of a library. */
export function stackHere(message: string, callee: Callee): string | undefined {
  const stack = capture(message, callee, { stackTraceLimit: 30 });
  return typeof stack === 'string' ? stack : undefined;
}

/** Whether `callee` was called from one of Node's own modules, by V8's structured call site. */
export function isCalledByNode(callee: Callee): boolean {
  const prepareStackTrace = (_: Error, [site]: NodeJS.CallSite[]) => site?.getFileName()?.startsWith('node:');
  return capture('', callee, { stackTraceLimit: 1, prepareStackTrace }) === true;
}

/** `process._exiting` is Node's record that `exit` has been emitted. Setting it keeps Node from emitting it again. */
export const isExiting = (): boolean => Reflect.get(process, '_exiting') === true;
export const markExiting = () => Reflect.set(process, '_exiting', true);

let gc: (() => unknown) | undefined;

/** `--expose-gc` is process-wide, so it is on only while one context is made to take `gc` from. */
function exposeGc(): typeof gc {
  const { setFlagsFromString } = builtin('v8');
  const fromNewContext = (): typeof gc => builtin('vm').runInNewContext('globalThis.gc');
  const exposed = globalThis.gc ?? fromNewContext();
  if (exposed) return exposed;
  setFlagsFromString('--expose-gc');
  try {
    return fromNewContext();
  } finally {
    setFlagsFromString('--no-expose-gc');
  }
}

export function collectGarbage(): void {
  // Another thread in `exposeGc` may turn the flag off before this one has made its context.
  for (let tries = 0; !gc && tries < 5; tries++) gc = exposeGc();
  gc?.();
}

/**
 * Adds the place of a syntax error as the first frame of its stack. Node gives the place only in a heading above
 * the stack, and hides that heading for an ES module.
 */
export function locateSyntaxError(error: SyntaxError): void {
  const bare = String(error.stack);
  try {
    // Node puts the heading before the stack of any error that leaves a script.
    builtin('vm').runInNewContext('throw error', { error }, { filename: '-' });
  } catch {
    const [, place, indent = '', rest = bare] =
      /^((?:file:|\/|\w:\\).*:\d+)\n.*\n(?:([ \t]*)\^*\n)?\n?(SyntaxError[^]*)/.exec(String(error.stack)) ??
      [];
    error.stack = place
      ? rest.replace(/\n {4}at |$/, (next) => `\n    at ${place}:${indent.length + 1}${next}`)
      : bare;
    if (place) Object.assign(error, { code: 'EINVAL' });
  }
}
