import { DriverError } from '../base/errors.ts';

const MAX_IN_FLIGHT = 128;
/** A DMA request counts once more for each time this many bytes. */
const BYTES_PER_COUNT = 64 << 10;
const MAX_WAITING_BYTES = 64 << 20;

interface Waiting {
  readonly request: readonly unknown[];
  readonly bytes: number;
  readonly settle: (answer: Promise<unknown>) => void;
  next?: Waiting;
}

function bytesMoved([kind, , , last]: readonly unknown[]): number {
  if (last instanceof Uint8Array) return last.length;
  return kind === 'readDma' ? Number(last) : 0;
}

/**
 * Lets only so many of an attachment's requests into the back end at once, in order. So a driver that floods a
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
    const bytes = request[3] instanceof Uint8Array ? bytesMoved(request) : 0;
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
      const count = 1 + Math.floor(bytesMoved(request) / BYTES_PER_COUNT);
      const finished = () => this.#finished(count);
      this.#inFlight += count;
      answer.then(finished, finished);
      return answer;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #finished(count: number): void {
    this.#inFlight -= count;
    while (this.#first && this.#inFlight < MAX_IN_FLIGHT) {
      const { request, bytes, settle, next } = this.#first;
      this.#first = next;
      if (!next) this.#last = undefined;
      this.#waitingBytes -= bytes;
      settle(this.#start(request));
    }
  }
}
