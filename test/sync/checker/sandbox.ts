/** The lock's real source, loaded so that each of its dealings with the outside goes through `Hooks`. */
import { compileFunction } from 'node:vm';
import type { ThreadLock } from '../../../src/sync/thread-lock.ts';
import { bundleLock, type Patch } from '../build.ts';

export interface Hooks {
  /** The globals that the lock uses: `Atomics`, timers, the clock and `Promise`. */
  readonly globals: Readonly<Record<string, unknown>>;
  readonly workerThreads: { readonly threadId: number };
  /** Wraps each function of the lock, to follow its calls and returns. */
  readonly trace: (name: string, fn: (...args: unknown[]) => unknown) => unknown;
}

export interface LockCode {
  readonly ThreadLock: new (words: Int32Array) => ThreadLock;
  readonly reap: (words: Int32Array, threadId: number) => void;
}

/** One retry with no pause stands for any number: a failed one leaves the thread as it was. */
const SHORT_SPIN: Patch[] = [
  { file: 'thread-lock.ts', from: 'MIN_SPINS = 4', to: 'MIN_SPINS = 1' },
  { file: 'thread-lock.ts', from: 'MAX_SPINS = 32', to: 'MAX_SPINS = 1' },
  { file: 'slot.ts', from: 'PAUSE_LOADS = 64', to: 'PAUSE_LOADS = 0' },
];

const ENTRY = `export { ThreadLock } from './thread-lock.ts'; export { reap } from './queue.ts';`;

const TRACE_ALL = `
  firstWaiter = trace('firstWaiter', firstWaiter);
  wake = trace('wake', wake);
  wakeHead = trace('wakeHead', wakeHead);
  summarize = trace('summarize', summarize);
  for (const { prototype } of [Slot, ThreadLock]) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
      if (value && name !== 'constructor') prototype[name] = trace(name, value);
    }
  }
  return module.exports;`;

export async function compileLock(patches: readonly Patch[] = []): Promise<(hooks: Hooks) => LockCode> {
  // Private names become ordinary ones, so that methods can be wrapped and fields compared.
  const source = (await bundleLock(ENTRY, [...SHORT_SPIN, ...patches])).replaceAll(/#(?=[a-z])/g, '_');
  return ({ globals, workerThreads, trace }) => {
    const scope = { ...globals, module: {}, require: () => workerThreads, trace };
    return compileFunction(source + TRACE_ALL, Object.keys(scope))(...Object.values(scope));
  };
}
