/** The pipe to a process: a socket each way. */
import type { Readable } from 'node:stream';
import { ByteQueue, type Pipe } from './pipe.ts';

/** The driver's process reads frames from the first descriptor and writes them to the second. */
export const FD_TO_WORKER = 3;
export const FD_TO_HOST = 4;
/** The monitor thread answers each byte that it reads here with one line: a `StackSample` as JSON. */
export const FD_MONITOR = 5;
/** With this much unread, the socket is left to fill, which blocks the writer. */
const HIGH_WATER = 1 << 17;

export interface ByteSink {
  readonly backlog: number;
  write(bytes: Uint8Array, length: number): void;
  close(): void;
}

export class SocketPipe implements Pipe {
  readonly shared = false;
  onReadable = () => {};
  readonly #input: Readable;
  readonly #sink: ByteSink;
  readonly #arrived = new ByteQueue();
  #throttled = true;

  constructor(input: Readable, sink: ByteSink) {
    this.#input = input;
    this.#sink = sink;
    input.on('data', (chunk: Buffer) => {
      this.#arrived.push(chunk);
      if (this.#throttled && this.#arrived.size > HIGH_WATER) input.pause();
      this.onReadable();
    });
  }

  get backlog(): number {
    return this.#sink.backlog;
  }

  get behind(): boolean {
    return this.#arrived.size + this.#input.readableLength > HIGH_WATER / 2;
  }

  /** Stops throttling, so that all that an exited writer left in the socket is read. */
  takeRest(): void {
    this.#throttled = false;
    this.#input.resume();
  }

  write(bytes: Uint8Array, length: number): void {
    this.#sink.write(bytes, length);
  }

  append(bytes: Uint8Array, length: number): void {
    this.#sink.write(bytes, length);
  }

  read(into: Uint8Array, at: number): number {
    if (this.#arrived.size === 0) return 0;
    let end = at;
    this.#arrived.drain((chunk) => {
      const count = Math.min(chunk.length, into.length - end);
      into.set(count === chunk.length ? chunk : chunk.subarray(0, count), end);
      end += count;
      return count;
    });
    if (this.#arrived.size <= HIGH_WATER && this.#input.isPaused()) this.#input.resume();
    return end - at;
  }

  readable(): boolean {
    return this.#arrived.size > 0;
  }

  block(): boolean {
    return this.readable();
  }

  sleep(): boolean {
    return !this.readable();
  }

  attach(_values: unknown[], first: string): void {
    throw new TypeError(`${first} cannot pass between processes`);
  }

  detach(): undefined {}

  close(): void {
    this.#input.destroy();
    this.#sink.close();
  }
}
