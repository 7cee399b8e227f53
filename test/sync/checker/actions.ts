/** What a checked thread can do. Each action ends holding nothing. */
import { type Mode, READ, WRITE } from '../../../src/sync/layout.ts';
import type { Thread } from './machine.ts';

function hold(thread: Thread, mode: Mode): void {
  thread.holding = mode;
  thread.pause();
}

function holdAndRelease(thread: Thread, mode: Mode): void {
  hold(thread, mode);
  thread.holding = 0;
  if (mode === READ) thread.lock.upRead();
  else thread.lock.upWrite();
}

/** An `AbortSignal` whose listener runs in the caller's stack, where the machine can stop it. */
function abortable(): { signal: AbortSignal; abort: () => void } {
  let listener = () => {};
  const signal: Partial<AbortSignal> = {
    throwIfAborted() {},
    addEventListener: (_: string, added: () => void) => (listener = added),
    removeEventListener() {},
  };
  // SAFETY: the lock uses no other member but `reason`, which it only passes on.
  return { signal: signal as AbortSignal, abort: () => listener() };
}

function finish(thread: Thread, mode: Mode, outcome: () => string, abort?: () => void): void {
  while (outcome() === 'pending') thread.runEvent(abort);
  if (outcome() === 'granted') holdAndRelease(thread, mode);
}

function block(thread: Thread, mode: Mode): void {
  if (mode === READ) thread.lock.downRead();
  else thread.lock.downWrite();
}

const blocking = (mode: Mode) => (thread: Thread) => {
  block(thread, mode);
  holdAndRelease(thread, mode);
};

const trying = (mode: Mode) => (thread: Thread) => {
  if (thread.lock.tryDown(mode)) holdAndRelease(thread, mode);
};

const awaiting = (mode: Mode) => (thread: Thread) => {
  const { signal, abort } = abortable();
  finish(thread, mode, thread.request(mode, signal), abort);
};

/** Asks for `second` while it holds `first`, as another async task of the same thread would. */
const overlapping = (first: Mode, second: Mode) => (thread: Thread) => {
  block(thread, first);
  hold(thread, first);
  const outcome = thread.request(second);
  if (outcome() !== 'granted') thread.holding = 0;
  if (first === READ) thread.lock.upRead();
  else thread.lock.upWrite();
  finish(thread, second, outcome);
};

/** Gives up a request for `second` while it holds `first`, which must stay held. */
const abortingBehind = (first: Mode, second: Mode) => (thread: Thread) => {
  block(thread, first);
  hold(thread, first);
  const { signal, abort } = abortable();
  thread.request(second, signal);
  abort();
  holdAndRelease(thread, first);
};

/** An action whose name has "write" in it, in any case, may leave `ownerDied` behind. */
export const ACTIONS = {
  read: blocking(READ),
  write: blocking(WRITE),
  tryRead: trying(READ),
  tryWrite: trying(WRITE),
  /** These two may be aborted whenever the thread is in its event loop. */
  readAsync: awaiting(READ),
  writeAsync: awaiting(WRITE),
  readUnderRead: overlapping(READ, READ),
  writeUnderRead: overlapping(READ, WRITE),
  readUnderWrite: overlapping(WRITE, READ),
  abortWriteUnderRead: abortingBehind(READ, WRITE),
  abortReadUnderWrite: abortingBehind(WRITE, READ),
  downgradeWrite(thread: Thread) {
    thread.lock.downWrite();
    hold(thread, WRITE);
    thread.holding = READ;
    thread.lock.downgradeWrite();
    holdAndRelease(thread, READ);
  },
  /** Blocks while an async request of the same thread may be waiting. */
  readPastAsyncWrite(thread: Thread) {
    const outcome = thread.request(WRITE);
    if (outcome() === 'pending') blocking(READ)(thread);
    finish(thread, WRITE, outcome);
  },
  detach: (thread: Thread) => thread.lock.vacateSlot(),
} satisfies Record<string, (thread: Thread) => void>;

export type Action = keyof typeof ACTIONS;
