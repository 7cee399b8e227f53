import { DriverError } from '../base/errors.ts';

const MAX_IN_FLIGHT = 128;
const MAX_WAITING_BYTES = 64 << 20;

interface Waiting {
  readonly request: readonly unknown[];
  readonly bytes: number;
  readonly settle: (answer: Promise<unknown>) => void;
  next?: Waiting;
}

/**
 * Lets only so many of a binding's requests into the back end at once, in order. So a driver that floods a
 * slow back end delays the other devices little, and most of what it asked dies with it.
 */
export class RequestWindow {
  readonly #serve: (request: readonly unknown[]) => unknown;
  #inFlight = 0;
  #first: Waiting | undefined;
  #last: Waiting | undefined;
  #waitingBytes = 0;

  constructor(serve: (request: readonly unknown[]) => unknown) {
    this.#serve = serve;
  }

  submit(request: readonly unknown[]): Promise<unknown> {
    if (this.#inFlight < MAX_IN_FLIGHT && !this.#first) return this.#start(request);
    const data = request.at(-1);
    const bytes = data instanceof Uint8Array ? data.length : 0;
    if (this.#waitingBytes + bytes > MAX_WAITING_BYTES) {
      const message = `${MAX_WAITING_BYTES >> 20} MB of DMA writes already wait for the device`;
      return Promise.reject(new DriverError('ENOBUFS', message));
    }
    this.#waitingBytes += bytes;
    return new Promise((settle) => {
      const waiting = { request, bytes, settle };
      if (this.#first && this.#last) this.#last.next = waiting;
      else this.#first = waiting;
      this.#last = waiting;
    });
  }

  #start(request: readonly unknown[]): Promise<unknown> {
    try {
      const answer = this.#serve(request);
      if (!(answer instanceof Promise)) return Promise.resolve(answer);
      this.#inFlight++;
      answer.then(this.#finished, this.#finished);
      return answer;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  readonly #finished = (): void => {
    this.#inFlight--;
    while (this.#first && this.#inFlight < MAX_IN_FLIGHT) {
      const { request, bytes, settle, next } = this.#first;
      this.#first = next;
      if (!next) this.#last = undefined;
      this.#waitingBytes -= bytes;
      settle(this.#start(request));
    }
  };
}
