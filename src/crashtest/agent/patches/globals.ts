/** Patches of the worker's globals. */
import { performance } from 'node:perf_hooks';
import type { Random } from '../../../base/random.ts';

/** Deep enough for an error that is thrown under the agent's frames to include the driver's. */
export const STACK_DEPTH = 30;

export const realNow = performance.now.bind(performance);

/** Sets every clock ahead by `aheadMs()`. Otherwise a driver could tell that its sleep had been skipped. */
export function patchClocks(aheadMs: () => number): void {
  const realDate = Date.now;
  const realNanoseconds = process.hrtime.bigint.bind(process.hrtime);
  const bigint = () => realNanoseconds() + BigInt(aheadMs()) * 1_000_000n;
  performance.now = () => realNow() + aheadMs();
  Date.now = () => realDate() + aheadMs();
  globalThis.Date = new Proxy(Date, {
    construct: (target, args, derived) =>
      Reflect.construct(target, args.length ? args : [Date.now()], derived),
  });
  const hrtime = ([seconds, nanoseconds] = [0, 0]): [number, number] => {
    const elapsed = bigint() - BigInt(seconds) * 1_000_000_000n - BigInt(nanoseconds);
    return [Number(elapsed / 1_000_000_000n), Number(elapsed % 1_000_000_000n)];
  };
  process.hrtime = Object.assign(hrtime, { bigint });
}

/** A driver that draws random numbers must behave the same when a finding is replayed. */
export function patchRandom(random: Random): void {
  Math.random = () => random.below(2 ** 32) / 2 ** 32;
}

export function deepenStacks(): void {
  Error.stackTraceLimit = STACK_DEPTH;
}

/** An error whose stack has this function's frame and `depth` more. V8 takes the depth only from a global. */
export function captureStack(depth: number): Error {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = depth + 1;
  const error = new Error();
  Error.stackTraceLimit = limit;
  return error;
}

/** For the mutation switch. Rewritten code may be ESM or CommonJS, and only a global is in scope in both. */
export function defineGlobal(name: string, value: object): void {
  Object.defineProperty(globalThis, name, { value });
}
