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
    const resident = rss - residentAtStart - Cursor.transitBytes;
    if (resident > 2 * budget + RESIDENT_SLACK) return resident;
    return heapUsed + Math.max(external, arrayBuffers) - Cursor.transitBytes;
  } catch {
    // `memoryUsage` opens a file, and the driver may have used up the descriptors.
    const { used_heap_size, external_memory } = builtin('v8').getHeapStatistics();
    return used_heap_size + external_memory;
  }
}

/**
 * The bytes in the heap and in Buffers. Garbage is collected before a figure above `budget` is returned, because V8,
 * whose own limit is far higher, may not have collected for a long time.
 */
export function measureMemory(budget: number): number {
  const used = usedBytes(budget);
  if (used <= budget) return used;
  collectGarbage();
  // Dead Buffers are swept in the background, and only the next collection waits for that.
  if (usedBytes(budget) > budget) collectGarbage();
  return usedBytes(budget);
}
