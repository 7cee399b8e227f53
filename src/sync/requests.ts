import type { Mode } from './layout.ts';

/** An async acquisition that has not been granted yet. */
export interface Request {
  readonly mode: Mode;
  readonly signal: AbortSignal | undefined;
  /** When the request was made, if the lock is measured. */
  readonly since: number;
  readonly resolve: () => void;
  readonly reject: (reason: unknown) => void;
}

export interface QueuedRequest extends Request {
  previous: QueuedRequest | undefined;
  next: QueuedRequest | undefined;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** One thread's async acquisitions, first come first served. Adding, granting and aborting are O(1) each. */
export class Requests {
  first: QueuedRequest | undefined = undefined;
  #last: QueuedRequest | undefined;
  /** One listener for each signal: adding to an `EventTarget` takes linear time, and warns from 11 on. */
  readonly #bySignal = new Map<AbortSignal, { requests: Set<QueuedRequest>; abort: () => void }>();
  readonly #onFirstAborted: () => void;
  /** Keeps the thread alive while any request waits, which `Atomics.waitAsync` does not. */
  #keepAlive: NodeJS.Timeout | undefined;

  constructor(onFirstAborted: () => void) {
    this.#onFirstAborted = onFirstAborted;
  }

  add({ mode, signal, since, resolve, reject }: Request): void {
    const request = { mode, signal, since, resolve, reject, previous: this.#last, next: undefined };
    if (signal) this.#sharing(signal).add(request);
    if (!this.first) this.#keepAlive = setInterval(() => {}, LONGEST_TIMER_MS);
    if (this.#last) this.#last.next = request;
    else this.first = request;
    this.#last = request;
  }

  remove(request: QueuedRequest): void {
    const { previous, next, signal } = request;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    if (!this.first) clearInterval(this.#keepAlive);

    const listener = signal && this.#bySignal.get(signal);
    if (listener?.requests.delete(request) && listener.requests.size === 0 && signal) {
      signal.removeEventListener('abort', listener.abort);
      this.#bySignal.delete(signal);
    }
  }

  #sharing(signal: AbortSignal): Set<QueuedRequest> {
    const known = this.#bySignal.get(signal);
    if (known) return known.requests;
    const requests = new Set<QueuedRequest>();
    const abort = () => {
      const { first } = this;
      for (const request of requests) {
        this.remove(request);
        request.reject(signal.reason);
      }
      if (this.first !== first) this.#onFirstAborted();
    };
    signal.addEventListener('abort', abort);
    this.#bySignal.set(signal, { requests, abort });
    return requests;
  }
}
