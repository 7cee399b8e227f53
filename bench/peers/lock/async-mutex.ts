/** async-mutex works within one thread and has no shared mode, so its readers take turns too. */
import { Mutex } from 'async-mutex';
import { contenderOf } from '../../../src/bench/lock/contender.ts';
import type { LockModule } from '../../../src/bench/lock/work.ts';

export const lock: LockModule = {
  name: 'async-mutex',
  url: import.meta.url,
  create: () => new SharedArrayBuffer(0),
  async() {
    const mutex = new Mutex();
    const exclusively = (section: () => Promise<void>) => mutex.runExclusive(section);
    return { read: exclusively, write: exclusively };
  },
};

export default contenderOf(lock);
