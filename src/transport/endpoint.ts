import type { Endpoint } from 'comlink';

type Listener = (event: { data: unknown }) => void;

/** Carries comlink's messages in frames. */
export class FrameEndpoint implements Endpoint {
  #send: ((message: unknown) => void) | undefined;
  #listener: Listener | undefined;

  constructor(send: (message: unknown) => void) {
    this.#send = send;
  }

  postMessage(message: unknown): void {
    this.#send?.(message);
  }

  addEventListener(_type: string, listener: unknown): void {
    // SAFETY: `wrap` and `expose` each add one function, which reads only the event's `data` and `origin`.
    this.#listener = listener as Listener;
  }

  removeEventListener(): void {
    this.#listener = undefined;
  }

  deliver(message: unknown): void {
    this.#listener?.({ data: message });
  }

  /** Comlink keeps an endpoint until its proxies are collected, so a closed one must not retain their owner. */
  close(): void {
    this.#send = this.#listener = undefined;
  }
}
