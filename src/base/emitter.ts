/** Listeners by event name. Unlike `EventEmitter`, no name is special and a listener's error stops nothing. */
export class Emitter<Events> {
  /** The arrays are replaced, never changed, so that a listener may add or remove listeners. */
  readonly #listeners = new Map<keyof Events, readonly ((event: never) => unknown)[]>();

  on<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => void): () => void {
    if (typeof listener !== 'function') throw new TypeError('the listener must be a function');
    this.#listeners.set(name, [...(this.#listeners.get(name) ?? []), listener]);
    let listening = true;
    return () => {
      if (listening) this.off(name, listener);
      listening = false;
    };
  }

  off<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => void): void {
    const listeners = this.#listeners.get(name) ?? [];
    const at = listeners.lastIndexOf(listener);
    if (at === -1) return;
    if (listeners.length === 1) this.#listeners.delete(name);
    else this.#listeners.set(name, listeners.toSpliced(at, 1));
  }

  has(name: keyof Events): boolean {
    return this.#listeners.has(name);
  }

  emit<Name extends keyof Events>(name: Name, event: Events[Name]): void {
    for (const listener of this.#listeners.get(name) ?? []) {
      // A listener may choke on what a driver sent. That must not end the host or break the core's state.
      try {
        // SAFETY: `on` stored it under the name of its event type.
        const result = listener(event as never);
        if (result instanceof Promise) result.catch((error: unknown) => warn(name, error));
      } catch (error) {
        warn(name, error);
      }
    }
  }
}

function warn(name: PropertyKey, error: unknown): void {
  const detail = error instanceof Error ? error.stack : String(error);
  process.emitWarning(`a listener of '${String(name)}' threw`, { type: 'DrivercoreWarning', detail });
}
