import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';
import { DriverError } from 'drivercore/driver';
import { type Backlog, BLIND_WAIT_MS, backlogOf } from './backlog.ts';
import {
  answerIn,
  EXCEPTION_BYTES,
  frameOf,
  holdsReplyOf,
  isWrite,
  type Request,
  replyLength,
  resemblesReply,
} from './frame.ts';
import { messageOf, type Port } from './port.ts';
import { testReadFor } from './registers.ts';
import type { Settings } from './settings.ts';

/** Room for the longest echo, the longest reply and noise between them. */
const KEPT_BYTES = 1024;
/** A transmitter that switches on or off leaves a stray byte or two. More may be a garbled echo. */
const MOST_STRAY_BYTES = 3;
const BITS_PER_BYTE = 11;
const CHECK_MS = 500;
/** Under the default `timeoutMs`, which bounds `suspend` and `remove`. */
const MAX_CLOSE_MS = 3000;
const MOST_CATCH_UP_WAITS = 4;

type Answer = Buffer | DriverError;

export interface LineOwner {
  readonly backlog: Backlog;
  /** Called when a unit falls behind or catches up. */
  onBacklog?(): void;
  /** Rejects once this is no longer the right port. */
  check?(): Promise<void>;
}

/**
 * One opening of a port, on which one request at a time is under way.
 *
 * A frame has no serial number, a read's reply names no address, and a write's reply may equal its request. So what
 * arrives counts as the answer only if the unit owes no other, and it cannot be the adapter's echo.
 */
export class Line {
  /** Resolves with the reason once the port has gone or been closed. */
  readonly ended: Promise<DriverError>;
  readonly #port: Port;
  readonly #path: string;
  readonly #owner: LineOwner;
  readonly #replyMs: number;
  readonly #byteMs: number;
  readonly #turn = new Mutex();
  /** Aborts when no more may be sent. */
  readonly #closing = new AbortController();
  readonly #end = new AbortController();
  #received = Buffer.alloc(0);
  #onChange: (() => void) | undefined;
  /** Whether the adapter hears itself; unset until traffic has shown it. */
  #echoes: boolean | undefined;
  /** The last request, unless a reply could look like it. */
  #telltale: Buffer | undefined;
  #endReason: DriverError | undefined;

  constructor(
    port: Port,
    path: string,
    { baud, replyMs }: Settings,
    owner: LineOwner = { backlog: backlogOf(path, replyMs) },
  ) {
    this.#port = port;
    this.#path = path;
    this.#owner = owner;
    this.#replyMs = replyMs;
    this.#byteMs = (1000 * BITS_PER_BYTE) / baud;
    this.ended = new Promise((resolve) => {
      this.#end.signal.addEventListener('abort', () => {
        // A port that has gone may fail to close; its descriptor is freed all the same.
        const done = () => resolve(this.#end.signal.reason);
        port.close().then(done, done);
      });
    });
    Promise.all([this.#listen(), this.#watch()]).catch((cause: unknown) => this.#lose(cause));
  }

  /** The data of the reply. */
  ask(request: Request): Promise<Buffer> {
    return this.#turn.runExclusive(async () => {
      const wasBehind = this.#owner.backlog.behind.has(request.unit);
      const mayEcho = this.#echoes ?? (!resemblesReply(request) || (await this.#testForEcho(request)));
      // The reply to a test read cannot pass for a write's.
      const behind = isWrite(request) ? wasBehind : this.#owner.backlog.behind.has(request.unit);
      if (behind) await this.#catchUp(request);
      const answer = await this.#exchange(request, this.#echoes ?? mayEcho);
      if (!answer) throw this.#noAnswer(request);
      // A unit answers in order, so it has skipped any test read. If it was behind, this reply proves nothing.
      if (!behind) this.#setBehind(request.unit, false);
      if (answer instanceof DriverError) throw answer;
      return answer;
    });
  }

  /** Waits for the reply that is on its way, so that whoever opens the port next does not get it. */
  async close(): Promise<void> {
    const reason = new DriverError('ENODEV', `the port ${this.#path} is closed`);
    this.#closing.abort(reason);
    const timer = setTimeout(() => this.#finish(reason), MAX_CLOSE_MS);
    await this.#turn.waitForUnlock();
    clearTimeout(timer);
    this.#finish(reason);
    await this.ended;
  }

  /** Whether the line may echo. Noise can garble an echo, so a reply behind noise is asked for a second time. */
  async #testForEcho(request: Request): Promise<boolean> {
    for (let tries = 0; tries < 2 && this.#echoes === undefined; tries++) {
      const answer = await this.#exchange(testReadFor(request), true);
      if (!answer) return this.#received.length > 0;
    }
    return this.#echoes ?? false;
  }

  /**
   * A late reply may come at any time, but a unit answers in order. So once it has answered anything and then kept
   * silent for `replyMs`, it owes nothing more.
   */
  async #catchUp(request: Request): Promise<void> {
    const { unit } = request;
    const read = isWrite(request) ? testReadFor(request) : request;
    if (!(await this.#exchange(read, this.#echoes ?? !resemblesReply(read)))) {
      // Some units ignore reads of a write-only register, and a write's reply names its address.
      if (isWrite(request)) return;
      throw this.#noAnswer(request);
    }
    for (let waits = 0; waits < MOST_CATCH_UP_WAITS; waits++) {
      this.#received = Buffer.alloc(0);
      await this.#pause(this.#replyMs + this.#wireMs(read));
      if (!holdsReplyOf(unit, this.#received)) return this.#setBehind(unit, false);
    }
    throw new DriverError(
      'EBADMSG',
      `unit ${unit} on ${this.#path} keeps answering other requests; raise 'replyMs', or stop the line's other client`,
    );
  }

  async #exchange(request: Request, mayEcho: boolean): Promise<Answer | undefined> {
    const { backlog } = this.#owner;
    await this.#pause(backlog.quietUntil - performance.now());
    const answer = await this.#send(request, mayEcho);
    const quietFor = (ms: number) => (backlog.quietUntil = performance.now() + ms);
    if (answer) {
      // Frames are 3.5 bytes apart.
      quietFor(Math.max(1.75, 3.5 * this.#byteMs));
      const stray =
        this.#received.length - (answer instanceof DriverError ? EXCEPTION_BYTES : replyLength(request));
      if (stray <= MOST_STRAY_BYTES && !backlog.behind.has(request.unit)) this.#echoes ??= false;
      return answer;
    }
    if (this.#endReason?.cause) {
      // The port was lost, which is not the unit's failing.
      quietFor(Math.min(this.#replyMs, BLIND_WAIT_MS));
    } else {
      // A reply that is only a little late would collide with the next request.
      quietFor(this.#replyMs);
      this.#setBehind(request.unit, true);
    }
    if (this.#endReason) throw this.#endReason;
    return undefined;
  }

  #send(request: Request, mayEcho: boolean): Promise<Answer | undefined> {
    this.#closing.signal.throwIfAborted();
    const frame = frameOf(request);
    return new Promise((resolve) => {
      const settle = (answer?: Answer) => {
        clearTimeout(timer);
        this.#onChange = undefined;
        resolve(answer);
      };
      const timer = setTimeout(() => settle(), this.#replyMs + this.#wireMs(request));
      this.#received = Buffer.alloc(0);
      this.#telltale = resemblesReply(request) ? undefined : frame;
      this.#onChange = () => {
        const answer = answerIn(this.#received, request, mayEcho);
        if (answer || this.#endReason) settle(answer);
      };
      this.#port.write(frame).catch((cause: unknown) => this.#lose(cause));
    });
  }

  async #pause(ms: number): Promise<void> {
    const { signal } = this.#closing;
    if (ms > 0) await sleep(Math.ceil(ms), undefined, { signal }).catch(() => {});
    signal.throwIfAborted();
  }

  #wireMs(request: Request): number {
    return (frameOf(request).length + replyLength(request)) * this.#byteMs;
  }

  #setBehind(unit: number, isBehind: boolean): void {
    const { behind } = this.#owner.backlog;
    if (behind.has(unit) === isBehind) return;
    if (isBehind) behind.add(unit);
    else behind.delete(unit);
    this.#owner.onBacklog?.();
  }

  #noAnswer(request: Request): DriverError {
    const where = `unit ${request.unit} on ${this.#path}`;
    return this.#received.length === 0 || this.#received.equals(frameOf(request))
      ? new DriverError(
          'ETIMEDOUT',
          `${where} does not answer; check its wiring, 'unit', 'baud' and 'parity'`,
        )
      : new DriverError('EBADMSG', `${where} sent no valid reply; check its wiring, 'baud' and 'parity'`);
  }

  async #listen(): Promise<void> {
    const chunk = Buffer.alloc(KEPT_BYTES);
    while (!this.#endReason) {
      const { bytesRead } = await this.#port.read(chunk, 0, chunk.length);
      // A frame that is still arriving lies within the last bytes, however much noise came before.
      this.#received = Buffer.concat([this.#received.subarray(-KEPT_BYTES), chunk.subarray(0, bytesRead)]);
      if (this.#telltale && this.#received.includes(this.#telltale)) this.#echoes = true;
      this.#onChange?.();
    }
  }

  /**
   * When the port hangs up between two reads, `serialport` takes the end of file for "no data yet" and reads
   * again for ever. Draining it fails, though.
   */
  async #watch(): Promise<void> {
    while (!this.#endReason) {
      await sleep(CHECK_MS, undefined, { signal: this.#end.signal });
      await this.#port.drain();
      await this.#owner.check?.();
    }
  }

  #lose(cause: unknown): void {
    this.#finish(
      new DriverError('ENODEV', `the port ${this.#path} has gone (${messageOf(cause)})`, { cause }),
    );
  }

  #finish(reason: DriverError): void {
    this.#endReason ??= reason;
    this.#closing.abort(reason);
    this.#end.abort(reason);
    this.#onChange?.();
  }
}
