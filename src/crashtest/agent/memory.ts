/** Measures the memory that the driver keeps, and finds the line that adds to it. */
import { builtin } from '../../base/builtins.ts';
import { measureMemory } from '../../worker/memory.ts';
import type { Cycle, MemoryUse } from '../protocol.ts';
import { patchCollections } from './patches/prototypes.ts';
import { liveResources } from './resources.ts';
import { ownerOf, Site } from './site.ts';
import { type TrackedBinding, currentContext } from './tasks.ts';

interface Collection {
  readonly size: () => number;
  readonly before: number;
  readonly stack: string;
  readonly owners: Set<unknown>;
}

/** The frame that adds to a collection comes after those of `Site`, the listener and the patched method. */
const ADDING_FRAME = 3;

let endedDevices: WeakRef<object>[] = [];
/** The DMA buffers that have not been freed. They are the host's memory, so the worker's heap does not show them. */
const buffers = new Set<{ readonly binding: TrackedBinding; readonly size: number; readonly site: Site }>();
let olderBuffers = new Set<object>();
const growth = new Map<object, Collection>();
let unpatchCollections = () => {};

export function deviceEnded(dev: object, binding: TrackedBinding): void {
  endedDevices.push(new WeakRef(dev));
  for (const buffer of buffers) if (buffer.binding === binding) buffers.delete(buffer);
}

/** Counts a DMA buffer as the driver's memory. Call the result when the buffer is freed. */
export function dmaAllocated(binding: TrackedBinding, size: number, site: Site): () => void {
  const buffer = { binding, size, site };
  if (binding.state !== 'ended') buffers.add(buffer);
  return () => void buffers.delete(buffer);
}

/**
 * The heap's size at the end of a garbage collection, as the GC profiler saw it. A later reading is too high on Node
 * 20: V8's next allocation in old space claims a free block of up to 256 kB, all of which counts as used.
 */
function liveHeapBytes(): number {
  const profiler = new (builtin('v8').GCProfiler)();
  profiler.start();
  // A budget of zero forces a garbage collection.
  measureMemory(0);
  const spaces = profiler.stop().statistics.at(-1)?.afterGC.heapSpaceStatistics ?? [];
  // The compiler's output grows too, and is no fault of the driver's.
  const data = spaces.filter(({ spaceName }) => !/code|trusted/.test(spaceName));
  return data.reduce((sum, space) => sum + space.spaceUsedSize, 0);
}

export function measure(): MemoryUse {
  // Drops the agent's own records of ended resources, which would count as growth.
  liveResources();
  const heap = liveHeapBytes();
  endedDevices = endedDevices.filter((dev) => dev.deref());
  const dma = [...buffers].reduce((sum, { size }) => sum + size, 0);
  const { external_memory: external } = builtin('v8').getHeapStatistics();
  return { bytes: heap + dma + external, devices: endedDevices.length };
}

/** Starts noting each collection that the driver adds to, with the stack of the first addition. */
export function watchGrowth(cycle: Cycle): void {
  olderBuffers = new Set(buffers);
  unpatchCollections = patchCollections((collection, size) => {
    const context = currentContext();
    const site = context && !growth.has(collection) ? new Site(ADDING_FRAME + 2) : undefined;
    if (site && ownerOf(site.frames[ADDING_FRAME]) === 'driver')
      growth.set(collection, { size, before: size(), stack: site.stack, owners: new Set() });
    growth.get(collection)?.owners.add((cycle === 'binding' && context?.owner) || context?.task);
  });
}

/**
 * Ends the watch, and gives the stack behind whatever grew in each of `cycles`. A collection counts only if several
 * bindings (or, over sleeps, several tasks) added to it, which shows that it outlives a cycle.
 */
export function grownAt(cycles: number): string | undefined {
  unpatchCollections();
  const grown = [...growth.values()].find(
    ({ size, before, owners }) => size() - before >= cycles && owners.size > 1,
  );
  growth.clear();
  const added = [...buffers].filter((buffer) => !olderBuffers.has(buffer));
  olderBuffers.clear();
  return added.length >= cycles ? added[0]?.site.stack : grown?.stack;
}
