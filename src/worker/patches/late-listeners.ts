import { isCalledByNode } from './internals.ts';

type Addition = Parameters<EventTarget['addEventListener']>;

/**
 * Makes an aborted `signal` call the listeners that are added from now on, until the result is called. A probe that
 * an unplug has overtaken still registers its clean-up on the signal, and would otherwise leak.
 */
export function callLateListeners(signal: AbortSignal): () => void {
  const waiting = new Set<Addition[1]>();
  // Code that adds a listener and then reads `aborted` handles the abort itself, and must not clean up twice. Node's
  // functions read `aborted` too, knowing nothing of the driver's listeners, so their reads must cancel nothing. Both
  // use this one getter, and only the call site tells them apart.
  function aborted(): true {
    if (waiting.size > 0 && !isCalledByNode(aborted)) waiting.clear();
    return true;
  }
  const overrides: PropertyDescriptorMap = {
    addEventListener: {
      value(...[type, listener, options]: Addition) {
        const withdrawn = () => typeof options === 'object' && options?.signal?.aborted;
        if (type !== 'abort' || !listener || withdrawn()) return;
        waiting.add(listener);
        queueMicrotask(() => {
          if (waiting.delete(listener) && !withdrawn()) dispatchAbort(listener, signal);
        });
      },
    },
    removeEventListener: { value: (_: string, listener: Addition[1]) => void waiting.delete(listener) },
    aborted: { get: aborted },
  };
  for (const [key, override] of Object.entries(overrides))
    Object.defineProperty(signal, key, { ...override, configurable: true });
  return () => Object.keys(overrides).forEach((key) => Reflect.deleteProperty(signal, key));
}

function dispatchAbort(listener: Addition[1], signal: AbortSignal): void {
  const source = { value: signal };
  const event = Object.defineProperties(new Event('abort'), { target: source, currentTarget: source });
  if (typeof listener === 'function') listener.call(signal, event);
  else listener.handleEvent(event);
}
