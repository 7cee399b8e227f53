/** How much memory the driver keeps, and which of its lines adds to it. */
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

/** Call the result when the buffer is freed. */
export function dmaAllocated(binding: TrackedBinding, size: number, site: Site): () => void {
  const buffer = { binding, size, site };
  if (binding.state !== 'ended') buffers.add(buffer);
  return () => void buffers.delete(buffer);
}

/**
 * The heap as a collection leaves it. Asking afterwards is too late on Node 20: whatever V8 next puts among the old
 * objects claims a free block of up to 256 kB, and all of that counts as used.
 */
function liveHeapBytes(): number {
  const profiler = new (builtin('v8').GCProfiler)();
  profiler.start();
  // A budget of nothing makes it collect garbage.
  measureMemory(0);
  const spaces = profiler.stop().statistics.at(-1)?.afterGC.heapSpaceStatistics ?? [];
  // The compiler's output grows too, and is no fault of the driver's.
  const data = spaces.filter(({ spaceName }) => !/code|trusted/.test(spaceName));
  return data.reduce((sum, space) => sum + space.spaceUsedSize, 0);
}

export function measure(): MemoryUse {
  // This drops the agent's own notes of what has ended.
  liveResources();
  const heap = liveHeapBytes();
  endedDevices = endedDevices.filter((dev) => dev.deref());
  const dma = [...buffers].reduce((sum, { size }) => sum + size, 0);
  const { external_memory: external } = builtin('v8').getHeapStatistics();
  return { bytes: heap + dma + external, devices: endedDevices.length };
}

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

/** A collection that outlives a cycle is added to by more than one binding, or in a sleep by more than one task. */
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
