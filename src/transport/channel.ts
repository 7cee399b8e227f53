/** Frames over a pipe: how they are laid out, and when this thread reads them, spins or sleeps. */
import type { TokenBucket } from './token-bucket.ts';
import { now, setImmediate } from '../base/clock.ts';
import { Decoder, Encoder, UnreadableValue } from './codec.ts';
import { packError } from './errors.ts';
import { SpinWait } from './spin-wait.ts';
import type { Pipe } from './pipe.ts';
import { Frame, type FrameHandler, MAX_HOST_FRAME, MAX_WORKER_FRAME } from './protocol.ts';

// A frame's header: its whole length (4 bytes), its id (4), its type (1), whether values are attached (1).
const HEADER = 10;
/** What attached values are charged to a token bucket, as their size is unknown. */
const ATTACHED_COST = 16 << 10;
const INBOX_BYTES = 1 << 15;

/** How long frames may be served before timers and I/O get their turn. */
const TURN_MS = 1;
/** How many answers in a row are delivered before their callers' microtasks get to run. */
const ANSWERS_AT_ONCE = 64;

// A driver may replace the globals, and a test may fake them.
const nextTick = process.nextTick.bind(process);
const resolved = Promise.resolve();

const isCall = (type: number) => type === Frame.call || type === Frame.request;

export interface Receiver {
  readonly frame: FrameHandler;
  /** Whether a frame is likely within microseconds. */
  expectsFrame(): boolean;
  /** Called before each batch of frames, once the microtasks of the previous batch have run. */
  resumed?(time: number): void;
  /** The peer's bytes are not frames, or `frame` threw. */
  broken(error: unknown): void;
}

export class Channel {
  /** The size of all frames read so far. */
  bytesReceived = 0;
  /** The size of the frame that is being served. */
  frameBytes = 0;
  /** The number that ends the `call` or `request` that is being served. */
  frameTrailer = 0;
  /** `now()`, from just before the frame that is being served. */
  time = now();
  readonly #maxSent: number;
  readonly #pipe: Pipe;
  readonly #receiver: Receiver;
  readonly #isHost: boolean;
  /** Unset while in use: a getter of the value being encoded may itself send, and needs another encoder. */
  #encoder: Encoder | undefined;
  /** Holds unread bytes from `#start` to `#end`. */
  readonly #inbox = new Decoder();
  #start = 0;
  #end = 0;
  #closed = false;
  /** `#serve` is running or scheduled. */
  #awake = false;
  /** When the channel's time slice in this turn of the event loop ends; 0 before the slice has begun. */
  #turnEnds = 0;
  #waitsForTurn = false;
  readonly #spinWait: SpinWait;
  /** A call has been sent since `#serve` last ran. `#serve` runs again in this tick, and flushes later calls. */
  #calling = false;

  /** `maxSent` is the most bytes in a frame that this side sends. */
  constructor(pipe: Pipe, side: 'host' | 'worker', receiver: Receiver, maxSent = MAX_WORKER_FRAME) {
    this.#maxSent = Math.min(maxSent, MAX_HOST_FRAME);
    this.#pipe = pipe;
    this.#receiver = receiver;
    this.#spinWait = new SpinWait(pipe, side);
    this.#isHost = side === 'host';
    pipe.onReadable = () => {
      if (this.#awake) return;
      this.#awake = true;
      this.#serve();
    };
    this.listen();
  }

  get backlog(): number {
    return this.#pipe.backlog;
  }

  /** Whether this thread used up its turn, and left some of the peer's bytes unserved. */
  get interrupted(): boolean {
    return this.#waitsForTurn && (this.#end > this.#start || this.#pipe.readable());
  }

  /**
   * Copies the values into a frame and returns its size, or 0 when `bucket` has no room for the frame. Throws, and
   * sends nothing, when the values cannot be cloned.
   */
  send(
    type: number,
    id: number,
    a?: unknown,
    b?: unknown,
    c?: unknown,
    bucket?: TokenBucket,
    trailer = 0,
  ): number {
    if (this.#closed) return 0;
    const encoder = this.#encoder ?? new Encoder(this.#maxSent);
    this.#encoder = undefined;
    try {
      encoder.reset(HEADER);
      encoder.value(a);
      encoder.value(b);
      if (isCall(type) && Array.isArray(c)) encoder.list(c);
      else encoder.value(c);
      if (isCall(type)) encoder.value(trailer);
      const { at: length, attached, view } = encoder;
      if (bucket && !bucket.take(attached ? length + ATTACHED_COST : length)) return 0;
      if (attached) this.#pipe.attach(attached, encoder.firstAttached);
      view.setUint32(0, length, true);
      view.setUint32(4, id, true);
      view.setUint16(8, attached ? type | 0x100 : type, true);
      if (type === Frame.call && this.#calling) this.#pipe.append(encoder.bytes, length);
      else this.#pipe.write(encoder.bytes, length);
      if (type === Frame.call) this.#calling = true;
      return length;
    } finally {
      encoder.attached = undefined;
      encoder.shrink();
      this.#encoder = encoder;
    }
  }

  /** Blocks the worker until the host replies to a `Frame.ask`. */
  ask(): number {
    this.send(Frame.ask, 0);
    return this.#pipe.awaitReply();
  }

  /** Polls for an answer after the caller's microtasks have run. A quick answer then needs no wake-up. */
  listen(): void {
    if (this.#awake) return;
    this.#awake = true;
    this.#serveSoon();
  }

  /** Serves all that has arrived, synchronously. For a peer that has stopped writing. */
  drain(): void {
    try {
      // The bound is for a peer that has not stopped after all.
      const limit = this.bytesReceived + (1 << 20);
      while (!this.#closed && this.bytesReceived < limit && this.#hasFrame()) this.#deliver();
    } catch (error) {
      this.#break(error);
    }
  }

  /** Nothing more is sent or served. The pipe stays open. */
  close(): void {
    this.#closed = true;
  }

  #break(error: unknown): void {
    this.#receiver.broken(error);
    this.close();
  }

  /** A tick that is queued from a microtask runs when no microtask is left. */
  #serveSoon(): void {
    void resolved.then(this.#serveOnTick);
  }

  readonly #serveOnTick = () => nextTick(this.#serve);

  readonly #nextTurn = () => {
    this.#turnEnds = 0;
    if (!this.#waitsForTurn) return;
    this.#waitsForTurn = false;
    this.#serve();
  };

  readonly #serve = () => {
    if (this.#closed) return;
    try {
      const time = (this.time = now());
      this.#calling = false;
      this.#receiver.resumed?.(time);
      if (this.#turnEnds === 0) {
        this.#turnEnds = time + TURN_MS;
        setImmediate(this.#nextTurn);
      }
      // Calls that each finish within a spin would otherwise never return to the event loop.
      if (time > this.#turnEnds) this.#waitsForTurn = true;
      else if (this.#hasFrame() || this.#awaitFrame(time)) this.#serveFrames();
      else if (this.#pipe.sleep()) this.#awake = false;
      else this.#serveSoon();
    } catch (error) {
      this.#break(error);
    }
  };

  #serveFrames(): void {
    let answers = 0;
    while (!this.#closed && this.#hasFrame()) {
      const isAnswer = this.#inbox.bytes[this.#start + 8] === Frame.resolve && this.#isHost;
      // A caller must see its answer before any event or log that the worker sent after that answer.
      if (answers > 0 && !isAnswer) break;
      const mustYield = this.#deliver();
      if (
        isAnswer
          ? ++answers === ANSWERS_AT_ONCE
          : mustYield || (this.#hasFrame() && (this.time = now()) > this.#turnEnds)
      )
        break;
    }
    this.#serveSoon();
  }

  #awaitFrame(since: number): boolean {
    return this.#pipe.shared && this.#receiver.expectsFrame() && this.#spinWait.wait(since);
  }

  /** Reads from the pipe until the inbox starts with a whole frame, or the pipe is empty. */
  #hasFrame(): boolean {
    const inbox = this.#inbox;
    for (;;) {
      const held = this.#end - this.#start;
      const needed = held < 4 ? HEADER : inbox.view.getUint32(this.#start, true);
      if (needed < HEADER || needed > (this.#isHost ? MAX_WORKER_FRAME : MAX_HOST_FRAME)) {
        throw new RangeError(`a message claims to be ${needed} bytes long`);
      }
      if (held >= needed) return true;
      if (held === 0) inbox.shrink();
      // An inbox that was filled to its end is too small for the traffic.
      const size = Math.max(needed, this.#end === inbox.bytes.length ? INBOX_BYTES : 0);
      if (size > inbox.bytes.length) inbox.resize(size, this.#start, this.#end);
      else if (held > 0 && this.#start > 0) inbox.bytes.copyWithin(0, this.#start, this.#end);
      this.#start = 0;
      this.#end = held + this.#pipe.read(inbox.bytes, held);
      if (this.#end === held) return false;
    }
  }

  #deliver(): boolean {
    const inbox = this.#inbox;
    const start = this.#start;
    const length = inbox.view.getUint32(start, true);
    const id = inbox.view.getUint32(start + 4, true);
    const type = inbox.view.getUint16(start + 8, true);
    this.bytesReceived += this.frameBytes = length;
    this.#start = inbox.end = start + length;
    inbox.at = start + HEADER;
    if (type & 0x100) {
      const attached = this.#pipe.detach();
      if (!Array.isArray(attached)) throw new RangeError('a message lacks its attached values');
      inbox.attached = attached;
    }
    let a: unknown, b: unknown, c: unknown;
    try {
      a = inbox.value();
      b = inbox.value();
      c = inbox.value();
      if (isCall(type & 0xff)) this.frameTrailer = Number(inbox.value());
    } catch (error) {
      return this.#refuse(type & 0xff, id, error);
    }
    if (type & 0x100) inbox.attached = [];
    return this.#receiver.frame(type & 0xff, id, a, b, c);
  }

  /** A value that cannot be read fails its own call or event, and nothing else. */
  #refuse(type: number, id: number, error: unknown): boolean {
    if (!(error instanceof UnreadableValue)) throw error;
    const wire = { ...packError(error), stack: undefined, cause: undefined, details: undefined };
    if (type === Frame.resolve) return this.#receiver.frame(Frame.reject, id, wire, undefined, undefined);
    if (type === Frame.event) return this.#receiver.frame(Frame.dropped, 0, 'events', 1, undefined);
    if (!isCall(type)) throw error;
    this.send(Frame.reject, id, wire);
    return false;
  }
}
