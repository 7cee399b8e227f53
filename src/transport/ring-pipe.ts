/** The pipe to a thread: a ring in shared memory each way, and a message port to wake a side that sleeps. */
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { ByteQueue, type Pipe } from './pipe.ts';

const CAPACITY = 1 << 17;
const MASK = CAPACITY - 1;
/** Publishing costs a cache miss while the peer polls, so appended bytes wait until there are this many. */
const BATCH_BYTES = 1024;
// A ring's control words, each on a cache line of its own. The two counts wrap at 32 bits.
const WRITTEN = 0;
const READ = 16;
const READER_SLEEPS = 32;
const WRITER_WAITS = 48;
// In the ring to the worker: whether a reply is there, and its two words. They are too rare to need a line.
const REPLIED = 56;
const REPLY = 58;
// How a reader sleeps: in its event loop, or in `Atomics.wait`, from which it is cheaper to wake.
const IN_LOOP = 1;
const IN_FUTEX = 2;
const CONTROL_WORDS = 64;
const RING_BYTES = CONTROL_WORDS * 4 + CAPACITY;

export interface RingEnd {
  readonly memory: SharedArrayBuffer;
  readonly port: MessagePort;
}

/** What a driver's thread is started with. */
export interface ThreadData extends RingEnd {
  /** Two words: the ticket of the call whose code is running, or 0, and the system's ID for the thread. */
  readonly running: Int32Array;
  /** One word, which the thread claims once its modules are loaded. A host that claims it first cancels the start. */
  readonly start: Int32Array;
}

/** True for whichever side is first. */
export function claimStart(start: Int32Array): boolean {
  return Atomics.exchange(start, 0, 1) === 0;
}

export function ringMemory(): SharedArrayBuffer {
  return new SharedArrayBuffer(2 * RING_BYTES);
}

const fill: (this: Uint8Array, from: Uint8Array, start: number, end: number) => void = Buffer.prototype.fill;

function copy(from: Uint8Array, start: number, to: Uint8Array, at: number, count: number): void {
  // SAFETY: callers keep both ranges within their arrays.
  if (count <= 64) for (let i = 0; i < count; i++) to[at + i] = from[start + i]!;
  // `fill` is a plain memcpy, whereas `set` copies shared memory atomically, and unaligned a byte at a time.
  else fill.call(to, new Uint8Array(from.buffer, from.byteOffset + start, count), at, at + count);
}

const replyIn = (control: Int32Array) => new Float64Array(control.buffer, control.byteOffset + REPLY * 4, 1);

export class RingPipe implements Pipe {
  readonly shared = true;
  onReadable = () => {};
  readonly #port: MessagePort;
  readonly #isHost: boolean;
  readonly #outControl: Int32Array;
  readonly #out: Uint8Array;
  readonly #inControl: Int32Array;
  readonly #in: Uint8Array;
  #unsent = new ByteQueue();
  readonly #attached: unknown[] = [];
  #written = 0;
  #published = 0;
  #read = 0;
  /** A cached copy of the peer's `READ`, whose cache line is fetched only when room runs out. */
  #peerRead = 0;
  #asleep = false;

  constructor({ memory, port }: RingEnd, side: 'host' | 'worker') {
    this.#port = port;
    this.#isHost = side === 'host';
    const [outAt, inAt] = this.#isHost ? [0, RING_BYTES] : [RING_BYTES, 0];
    this.#outControl = new Int32Array(memory, outAt, CONTROL_WORDS);
    this.#out = new Uint8Array(memory, outAt + CONTROL_WORDS * 4, CAPACITY);
    this.#inControl = new Int32Array(memory, inAt, CONTROL_WORDS);
    this.#in = new Uint8Array(memory, inAt + CONTROL_WORDS * 4, CAPACITY);
    port.on('message', (message: unknown) => {
      if (message !== null) this.#attached.push(message);
      this.#sendBacklog();
      this.onReadable();
    });
    // On the host it is the `Worker` that decides whether the process stays alive.
    if (this.#isHost) port.unref();
  }

  get backlog(): number {
    return this.#unsent.size;
  }

  get behind(): boolean {
    return ((Atomics.load(this.#inControl, WRITTEN) - this.#read) | 0) > CAPACITY / 2;
  }

  write(bytes: Uint8Array, length: number): void {
    let sent = this.#unsent.size > 0 ? 0 : this.#put(bytes, 0, length);
    if (sent === length) return;
    if (this.#isHost) {
      const idle = this.#unsent.size === 0;
      this.#unsent.push(Buffer.from(bytes.subarray(sent, length)));
      if (idle) this.#sendBacklog();
      return;
    }
    while (sent < length) {
      Atomics.store(this.#outControl, WRITER_WAITS, 1);
      // The wait returns at once if the host has read since `#put` found the ring full.
      Atomics.wait(this.#outControl, READ, this.#peerRead);
      sent += this.#put(bytes, sent, length);
    }
  }

  append(bytes: Uint8Array, length: number): void {
    const at = this.#written & MASK;
    const fits = at + length <= CAPACITY && length <= this.#room() && this.#unsent.size === 0;
    if (!fits || ((this.#written - this.#published) | 0) + length > BATCH_BYTES)
      return this.write(bytes, length);
    copy(bytes, 0, this.#out, at, length);
    this.#written = (this.#written + length) | 0;
  }

  read(into: Uint8Array, at: number): number {
    this.#publish();
    const control = this.#inControl;
    if (this.#asleep) {
      this.#asleep = false;
      Atomics.store(control, READER_SLEEPS, 0);
    }
    const arrived = (Atomics.load(control, WRITTEN) - this.#read) | 0;
    if (arrived === 0) return 0;
    if (arrived < 0 || arrived > CAPACITY) throw new RangeError('the ring is corrupt');
    const count = Math.min(arrived, into.length - at);
    const start = this.#read & MASK;
    const first = Math.min(count, CAPACITY - start);
    copy(this.#in, start, into, at, first);
    if (first < count) copy(this.#in, 0, into, at + first, count - first);
    this.#read = (this.#read + count) | 0;
    Atomics.store(control, READ, this.#read);
    if (Atomics.load(control, WRITER_WAITS) && Atomics.exchange(control, WRITER_WAITS, 0)) {
      if (this.#isHost) Atomics.notify(control, READ);
      else this.#port.postMessage(null);
    }
    return count;
  }

  readable(): boolean {
    return Atomics.load(this.#inControl, WRITTEN) !== this.#read;
  }

  block(ms: number): boolean {
    const control = this.#inControl;
    Atomics.store(control, READER_SLEEPS, IN_FUTEX);
    Atomics.wait(control, WRITTEN, this.#read, ms);
    Atomics.store(control, READER_SLEEPS, 0);
    return this.readable();
  }

  sleep(): boolean {
    this.#publish();
    // Set the flag, then check again: a writer that published before it saw the flag sends no wake-up.
    this.#asleep = true;
    Atomics.store(this.#inControl, READER_SLEEPS, IN_LOOP);
    return !this.readable();
  }

  attach(values: unknown[]): void {
    this.#port.postMessage(values);
  }

  detach(): unknown {
    // Values are posted before their frame is written, so they are in the port if not yet in `#attached`.
    for (let next; this.#attached.length === 0 && (next = receiveMessageOnPort(this.#port)); ) {
      if (next.message !== null) this.#attached.push(next.message);
    }
    // A `null` that the loop consumed may have been the wake-up that says there is room again.
    this.#sendBacklog();
    return this.#attached.shift();
  }

  reply(value: number): void {
    replyIn(this.#outControl)[0] = value;
    Atomics.store(this.#outControl, REPLIED, 1);
    Atomics.notify(this.#outControl, REPLIED);
  }

  awaitReply(): number {
    while (Atomics.exchange(this.#inControl, REPLIED, 0) === 0) Atomics.wait(this.#inControl, REPLIED, 0);
    return Number(replyIn(this.#inControl)[0]);
  }

  close(): void {
    this.#unsent = new ByteQueue();
    this.#port.close();
  }

  /** Publishes as much of `start` to `end` as fits, and gives the count. */
  #put(bytes: Uint8Array, start: number, end: number): number {
    const control = this.#outControl;
    if (this.#room() < end - start) this.#peerRead = Atomics.load(control, READ);
    const count = Math.min(end - start, this.#room());
    const at = this.#written & MASK;
    const first = Math.min(count, CAPACITY - at);
    copy(bytes, start, this.#out, at, first);
    if (first < count) copy(bytes, start + first, this.#out, 0, count - first);
    this.#written = (this.#written + count) | 0;
    this.#publish();
    return count;
  }

  #publish(): void {
    if (this.#published === this.#written) return;
    const control = this.#outControl;
    Atomics.store(control, WRITTEN, (this.#published = this.#written));
    const sleeps = Atomics.load(control, READER_SLEEPS) && Atomics.exchange(control, READER_SLEEPS, 0);
    if (sleeps === IN_LOOP) this.#port.postMessage(null);
    else if (sleeps === IN_FUTEX) Atomics.notify(control, WRITTEN);
  }

  #room(): number {
    return Math.max(0, Math.min(CAPACITY, CAPACITY - ((this.#written - this.#peerRead) | 0)));
  }

  #sendBacklog(): void {
    while (this.#unsent.size > 0) {
      this.#unsent.drain((chunk) => this.#put(chunk, 0, chunk.length));
      if (this.#unsent.size === 0) return;
      Atomics.store(this.#outControl, WRITER_WAITS, 1);
      // Check again: a worker that read before it saw the flag sends no wake-up.
      if (Atomics.load(this.#outControl, READ) === this.#peerRead) return;
    }
  }
}
