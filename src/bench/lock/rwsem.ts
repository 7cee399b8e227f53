import { Rwsem } from '../../sync/index.ts';
import { OURS } from '../suite.ts';
import type { LockModule } from './work.ts';

export const lock: LockModule = {
  name: OURS,
  url: import.meta.url,
  create() {
    const rwsem = Rwsem.create();
    // The thread that makes it does not contend, and writers would scan its slot.
    rwsem.detach();
    return rwsem.buffer;
  },
  blocking: (memory) => Rwsem.attach(memory),
  async: (memory) => Rwsem.attach(memory),
};
