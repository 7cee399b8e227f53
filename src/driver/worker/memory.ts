import { builtin } from '../wire/builtins.ts';

let collectGarbage: (() => unknown) | undefined;

function findCollector(): (() => unknown) | undefined {
  if (globalThis.gc) return globalThis.gc;
  // The flag is the whole process's, so it is on only while one context is made.
  const { setFlagsFromString } = builtin('v8');
  const expose = () => builtin('vm').runInNewContext('globalThis.gc');
  const exposed: (() => void) | undefined = expose();
  if (exposed) return exposed;
  setFlagsFromString('--expose-gc');
  try {
    return expose();
  } finally {
    setFlagsFromString('--no-expose-gc');
  }
}

function usedBytes(): number {
  const { used_heap_size, external_memory } = builtin('v8').getHeapStatistics();
  return used_heap_size + external_memory;
}

/** Heap and Buffers. A figure above `budget` holds no garbage: V8, whose own limit is far off, is slow to collect. */
export function measureMemory(budget: number): number {
  const used = usedBytes();
  if (used <= budget) return used;
  // Another thread may have turned the flag off under us.
  for (let tries = 0; !collectGarbage && tries < 5; tries++) collectGarbage = findCollector();
  collectGarbage?.();
  // Dead Buffers are swept in the background, and only the next collection waits for that.
  if (usedBytes() > budget) collectGarbage?.();
  return usedBytes();
}
