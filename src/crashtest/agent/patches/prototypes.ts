/** Patches of prototypes, for what JavaScript gives no other way to observe. */
import { EventEmitter } from 'node:events';

/**
 * Calls `beforeAdd` ahead of each addition to an array, map, set or emitter, to find the line behind a memory leak.
 * The patch slows all code in the worker, so call the result to undo it after a few cycles.
 */
export function patchCollections(beforeAdd: (collection: object, size: () => number) => void): () => void {
  const undo: (() => void)[] = [];
  // `beforeAdd` uses collections too.
  let inside = false;
  function patch<Self extends object>(prototype: Self, method: string, size: (self: Self) => number): void {
    const add: (...args: unknown[]) => unknown = Object.getOwnPropertyDescriptor(prototype, method)?.value;
    const patched = function (this: Self, ...args: unknown[]) {
      if (!inside) {
        inside = true;
        beforeAdd(this, () => size(this));
        inside = false;
      }
      return Reflect.apply(add, this, args);
    };
    Reflect.set(prototype, method, patched);
    undo.push(() => Reflect.set(prototype, method, add));
  }
  const listeners = (emitter: EventEmitter) =>
    emitter.eventNames().reduce<number>((sum, name) => sum + emitter.listenerCount(name), 0);
  for (const method of ['on', 'addListener']) patch<EventEmitter>(EventEmitter.prototype, method, listeners);
  patch(Map.prototype, 'set', (map) => map.size);
  patch(Set.prototype, 'add', (set) => set.size);
  for (const method of ['unshift', 'push']) patch(Array.prototype, method, (array) => array.length);
  return () => undo.forEach((restore) => restore());
}

/** Reports each key that is read from `data` and is absent: such a read goes on to the prototype, here a proxy. */
export function onMissingKey(data: object, listener: (key: string) => void): void {
  if (!Object.isExtensible(data)) return;
  const get = (target: object, key: string | symbol) => {
    if (typeof key === 'string' && !(key in target) && !['then', 'toJSON'].includes(key)) listener(key);
    return Reflect.get(target, key);
  };
  Object.setPrototypeOf(data, new Proxy({}, { get }));
}
