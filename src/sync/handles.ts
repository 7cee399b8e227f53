/** Which locks this thread uses, and which it cleans up after its workers. */
import { isMainThread, type Worker } from 'node:worker_threads';
import { DriverError } from '../base/errors.ts';
import { lockId } from './layout.ts';
import { reap } from './queue.ts';
import { ThreadLock } from './thread-lock.ts';

interface LockEntry {
  readonly lock: ThreadLock;
  handles: number;
}

const entries = new Map<string, LockEntry>();

const collected = new FinalizationRegistry<LockEntry>((entry) => {
  // A lock that is still held is kept, so that a later handle can release it.
  if (--entry.handles > 0 || !entry.lock.idle) return;
  entry.lock.vacateSlot();
  entries.delete(lockId(entry.lock.words));
});

// A worker that ends in good order frees its own slots, watched or not.
if (!isMainThread) {
  process.once('exit', () => {
    for (const { lock } of entries.values()) if (lock.idle) lock.vacateSlot();
  });
}

/** This thread's one `ThreadLock` for the lock in `words`. It lasts as long as any handle on the lock does. */
export function attach(words: Int32Array, handle: object): ThreadLock {
  const id = lockId(words);
  const entry = entries.get(id) ?? { lock: new ThreadLock(words), handles: 0 };
  entry.lock.claimSlot();
  entry.handles++;
  entries.set(id, entry);
  collected.register(handle, entry);
  return entry.lock;
}

const watched = new WeakMap<Worker, Set<Int32Array>>();

export function watch(worker: Worker, words: Int32Array): void {
  const known = watched.get(worker);
  if (known) {
    known.add(words);
    return;
  }
  // `threadId` is -1 once the worker has exited.
  const threadId = worker?.threadId;
  if (typeof threadId !== 'number') throw new DriverError('EINVAL', 'rwsem: watch() takes a Worker');
  if (threadId < 0) {
    throw new DriverError(
      'ESRCH',
      'rwsem: watch() of a worker that has exited; watch it as soon as it is made',
    );
  }
  const locks = new Set([words]);
  watched.set(worker, locks);
  // Reap at `exit`, as a terminated thread may run until then, and before other listeners, which may want the lock.
  worker.prependOnceListener('exit', () => {
    watched.delete(worker);
    for (const lock of locks) reap(lock, threadId);
  });
}
