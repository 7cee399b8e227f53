/**
 * Makes an aborted `signal` call the listeners that it is given from now on, until the result is called.
 * A probe that an unplug has overtaken still registers its clean-up there, and it would otherwise never run.
 */
export function hearLateListeners(signal: AbortSignal): () => void {
  const late = new EventTarget();
  const remove = signal.removeEventListener.bind(signal);
  signal.addEventListener = (...[type, listener]: Parameters<EventTarget['addEventListener']>) => {
    late.addEventListener(type, listener, { once: true });
    queueMicrotask(() => late.dispatchEvent(new Event('abort')));
  };
  signal.removeEventListener = (...args: Parameters<EventTarget['removeEventListener']>) => {
    late.removeEventListener(...args);
    remove(...args);
  };
  return () => {
    Reflect.deleteProperty(signal, 'addEventListener');
    Reflect.deleteProperty(signal, 'removeEventListener');
  };
}
