/** How much memory the driver keeps, and which of its lines adds to it. */
import { EventEmitter } from 'node:events';
import { builtin } from '../../driver/wire/builtins.ts';
import { measureMemory } from '../../driver/worker/memory.ts';
import type { Cycle, MemoryUse } from '../protocol.ts';
import { liveResources } from './resources.ts';
import { Site } from './site.ts';
import { type Binding, currentContext } from './tasks.ts';

interface Collection {
  readonly size: () => number;
  readonly before: number;
  readonly stack: string;
  readonly owners: Set<unknown>;
}

let endedDevices: WeakRef<object>[] = [];
/** The DMA buffers that have not been freed. They are the host's memory, so the worker's heap does not show them. */
const buffers = new Set<{ readonly binding: Binding; readonly size: number; readonly site: Site }>();
let olderBuffers = new Set<object>();
const growth = new Map<object, Collection>();
const undo: (() => void)[] = [];

export function deviceEnded(dev: object, binding: Binding): void {
  endedDevices.push(new WeakRef(dev));
  for (const buffer of buffers) if (buffer.binding === binding) buffers.delete(buffer);
}

/** Call the result when the buffer is freed. */
export function dmaAllocated(binding: Binding, size: number, site: Site): () => void {
  const buffer = { binding, size, site };
  if (binding.state !== 'ended') buffers.add(buffer);
  return () => void buffers.delete(buffer);
}

export function measure(): MemoryUse {
  // This drops the agent's own notes of what has ended.
  liveResources();
  // A budget of nothing makes it collect garbage first.
  measureMemory(0);
  endedDevices = endedDevices.filter((dev) => dev.deref());
  const v8 = builtin('v8');
  // The compiler's output grows too, and is no fault of the driver's.
  const data = v8.getHeapSpaceStatistics().filter(({ space_name }) => !/code|trusted/.test(space_name));
  const heap = data.reduce((sum, space) => sum + space.space_used_size, 0);
  const dma = [...buffers].reduce((sum, { size }) => sum + size, 0);
  return { bytes: heap + dma + v8.getHeapStatistics().external_memory, devices: endedDevices.length };
}

export function watchGrowth(cycle: Cycle): void {
  let inside = false;
  olderBuffers = new Set(buffers);
  function watch<Self extends object>(prototype: Self, method: string, size: (self: Self) => number): void {
    const add: (...args: unknown[]) => unknown = Object.getOwnPropertyDescriptor(prototype, method)?.value;
    const noting = function (this: Self, ...args: unknown[]) {
      if (!inside) {
        inside = true;
        const site = !growth.has(this) && currentContext() ? new Site(4) : undefined;
        const caller = site?.frames.find((frame) => !/[\\/]agent[\\/](site|memory)\.js/.test(frame));
        if (caller && site?.stack.startsWith(caller)) {
          growth.set(this, {
            size: () => size(this),
            before: size(this),
            stack: site.stack,
            owners: new Set(),
          });
        }
        const context = currentContext();
        growth.get(this)?.owners.add((cycle === 'binding' && context?.owner) || context?.task);
        inside = false;
      }
      return Reflect.apply(add, this, args);
    };
    Reflect.set(prototype, method, noting);
    undo.push(() => Reflect.set(prototype, method, add));
  }
  const listeners = (emitter: EventEmitter) =>
    emitter.eventNames().reduce<number>((sum, name) => sum + emitter.listenerCount(name), 0);
  for (const method of ['on', 'addListener']) watch<EventEmitter>(EventEmitter.prototype, method, listeners);
  watch(Map.prototype, 'set', (map) => map.size);
  watch(Set.prototype, 'add', (set) => set.size);
  for (const method of ['unshift', 'push']) watch(Array.prototype, method, (array) => array.length);
}

/** A collection that outlives a cycle is added to by more than one binding, or in a sleep by more than one task. */
export function grownAt(cycles: number): string | undefined {
  for (const restore of undo.splice(0)) restore();
  const grown = [...growth.values()].find(
    ({ size, before, owners }) => size() - before >= cycles && owners.size > 1,
  );
  growth.clear();
  const added = [...buffers].filter((buffer) => !olderBuffers.has(buffer));
  olderBuffers.clear();
  return added.length >= cycles ? added[0]?.site.stack : grown?.stack;
}
