import { availableParallelism } from 'node:os';
import { contenderOf } from '../../../src/bench/lock/contender.ts';
import type { LockModule } from '../../../src/bench/lock/work.ts';

// It reads `navigator` as it loads, and Node 20 has none.
if (!('navigator' in globalThis)) {
  Object.assign(globalThis, { navigator: { hardwareConcurrency: availableParallelism() } });
}
const { RwLock } = await import('multithreading');

interface Guard {
  dispose(): void;
}

async function guarded(acquired: Promise<Guard>, section: () => Promise<void>): Promise<void> {
  const guard = await acquired;
  await section();
  guard.dispose();
}

export const lock: LockModule = {
  name: 'multithreading',
  url: import.meta.url,
  create: () => new SharedArrayBuffer(128),
  blocking(memory) {
    const rwlock = new RwLock(undefined, memory);
    let guard: Guard | undefined;
    return {
      downRead: () => void (guard = rwlock.blockingRead()),
      downWrite: () => void (guard = rwlock.blockingWrite()),
      upRead: () => guard?.dispose(),
      upWrite: () => guard?.dispose(),
    };
  },
  async(memory) {
    const rwlock = new RwLock(undefined, memory);
    return {
      read: (section) => guarded(rwlock.read(), section),
      write: (section) => guarded(rwlock.write(), section),
    };
  },
};

export default contenderOf(lock);
