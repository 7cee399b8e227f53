import { builtin } from '../base/builtins.ts';
import { Cursor } from '../transport/cursor.ts';
import { collectGarbage } from './patches/internals.ts';

/** Only a process has resident memory of its own. */
const residentAtStart = builtin('worker_threads').isMainThread ? process.memoryUsage.rss() : Infinity;
/** Resident memory also holds code, garbage and what the allocator has not given back. */
const RESIDENT_SLACK = 128 << 20;

function usedBytes(budget: number): number {
  try {
    // Shared memory and Blobs are in `arrayBuffers` alone, and an addon's own memory in `rss`.
    const { heapUsed, external, arrayBuffers, rss } = process.memoryUsage();
    const resident = rss - residentAtStart;
    if (resident > 2 * budget + RESIDENT_SLACK) return resident;
    return heapUsed + Math.max(external, arrayBuffers) - Cursor.transitBytes;
  } catch {
    // It opens a file, and the descriptors may be used up.
    const { used_heap_size, external_memory } = builtin('v8').getHeapStatistics();
    return used_heap_size + external_memory;
  }
}

/** Heap and Buffers. A figure above `budget` holds no garbage: V8, whose own limit is far off, is slow to collect. */
export function measureMemory(budget: number): number {
  const used = usedBytes(budget);
  if (used <= budget) return used;
  collectGarbage();
  // Dead Buffers are swept in the background, and only the next collection waits for that.
  if (usedBytes(budget) > budget) collectGarbage();
  return usedBytes(budget);
}
