/** The pipe to a process: a socket each way. */
import type { Duplex } from 'node:stream';
import { builtin } from '../base/builtins.ts';
import { ByteQueue, type Pipe } from './pipe.ts';

/** The driver's process reads frames from the first descriptor and writes them to the second, where replies come back. */
export const FD_TO_WORKER = 3;
export const FD_TO_HOST = 4;
/** The monitor thread answers each byte that it reads here with one line: a `StackSample` as JSON. */
export const FD_MONITOR = 5;
/** With this much unread, the socket is left to fill, which blocks the writer. */
const HIGH_WATER = 1 << 17;

const { readSync } = builtin('fs');

export interface ByteSink {
  readonly backlog: number;
  write(bytes: Uint8Array, length: number): void;
  close(): void;
}

export class SocketPipe implements Pipe {
  readonly shared = false;
  onReadable = () => {};
  readonly #input: Duplex;
  readonly #sink: ByteSink;
  readonly #arrived = new ByteQueue();
  #throttled = true;

  constructor(input: Duplex, sink: ByteSink) {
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

  reply(value: number): void {
    // A worker reads each reply before it asks again, so only a broken one lets them pile up.
    if (this.#input.writable && !this.#input.writableNeedDrain)
      this.#input.write(new Uint8Array(Float64Array.of(value).buffer));
  }

  awaitReply(): number {
    const reply = new DataView(new ArrayBuffer(8));
    for (let at = 0, count; at < 8; at += count) {
      count = readSync(FD_TO_HOST, reply, at, 8 - at, null);
      if (count === 0) this.#sink.close();
    }
    return Number(new Float64Array(reply.buffer)[0]);
  }

  close(): void {
    this.#input.destroy();
    this.#sink.close();
  }
}
