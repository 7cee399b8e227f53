/** An ordered stream of bytes each way between the host and one worker. */
export interface Pipe {
  /** Whether the peer's bytes can arrive while this thread spins. */
  readonly shared: boolean;
  /** Bytes that were written, and for which the peer has had no room yet. */
  readonly backlog: number;
  /** Whether so much is unread that the peer is held up. */
  readonly behind: boolean;
  /** Called when bytes arrive after `sleep`. Spurious calls are allowed. */
  onReadable: () => void;
  /** Takes all of the first `length` bytes: a worker blocks until they fit, the host keeps a copy. */
  write(bytes: Uint8Array, length: number): void;
  /** Like `write`, but the peer may not see the bytes before the next `write`, `read` or `sleep`. */
  append(bytes: Uint8Array, length: number): void;
  /** Copies what has arrived to `into` from `at` on, and gives the count. */
  read(into: Uint8Array, at: number): number;
  readable(): boolean;
  /** Blocks this thread until bytes arrive, for `ms` at most. Only for a pipe that is `shared`. */
  block(ms: number): boolean;
  /** Asks for `onReadable`. False when bytes have arrived meanwhile. */
  sleep(): boolean;
  /** Sends values that have no form as bytes. A pipe that cannot do so throws an error that quotes `first`. */
  attach(values: unknown[], first: string): void;
  /** What the peer's next `attach` sent. */
  detach(): unknown;
  /** The host sends one number past all that is queued. */
  reply(value: number): void;
  /** The worker blocks until the host's next `reply`. */
  awaitReply(): number;
  close(): void;
}

/** A FIFO of bytes, kept in the chunks in which they came. */
export class ByteQueue {
  size = 0;
  #chunks: Uint8Array[] = [];
  #first = 0;

  push(chunk: Uint8Array): void {
    this.#chunks.push(chunk);
    this.size += chunk.length;
  }

  /** Offers each chunk to `take`, which returns how many bytes it took. Stops at the first chunk not taken whole. */
  drain(take: (chunk: Uint8Array) => number): void {
    for (let chunk; (chunk = this.#chunks[this.#first]); this.#first++) {
      const taken = take(chunk);
      this.size -= taken;
      if (taken === chunk.length) continue;
      this.#chunks[this.#first] = chunk.subarray(taken);
      break;
    }
    if (this.#first * 2 < this.#chunks.length) return;
    this.#chunks = this.#chunks.slice(this.#first);
    this.#first = 0;
  }
}
