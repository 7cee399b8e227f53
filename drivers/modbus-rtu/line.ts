import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';
import { DriverError } from 'drivercore/driver';
import { answerIn, frameOf, type Request } from './frame.ts';
import { messageOf, type Port } from './port.ts';
import type { Settings } from './settings.ts';

const MAX_FRAME_BYTES = 256;
const BITS_PER_BYTE = 11;
const CHECK_MS = 500;

/** One opening of a port, on which one request at a time is under way. */
export class Line {
  /** Resolves with the reason once the port has gone or been closed. */
  readonly ended: Promise<DriverError>;
  readonly #port: Port;
  readonly #path: string;
  readonly #replyMs: number;
  readonly #byteMs: number;
  readonly #turn = new Mutex();
  readonly #end = new AbortController();
  #received = Buffer.alloc(0);
  #onChange: (() => void) | undefined;
  #quietUntil = 0;
  #endReason: DriverError | undefined;

  constructor(port: Port, path: string, { baud, replyMs }: Settings) {
    this.#port = port;
    this.#path = path;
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
      const pause = this.#quietUntil - performance.now();
      if (pause > 0) await sleep(Math.ceil(pause), undefined, { signal: this.#end.signal }).catch(() => {});
      const answer = await this.#exchange(request);
      // Frames are 3.5 bytes apart. They carry no serial number either, so a reply that is merely late
      // must have passed before the next request, or it would be taken for that one's.
      const unanswered = answer === undefined;
      this.#quietUntil =
        performance.now() + (unanswered ? this.#replyMs : Math.max(1.75, 3.5 * this.#byteMs));
      if (answer instanceof Buffer) return answer;
      throw answer ?? this.#noAnswer(request);
    });
  }

  async close(): Promise<void> {
    this.#finish(new DriverError('ENODEV', `the port ${this.#path} is closed`));
    await this.ended;
  }

  #exchange(request: Request): Promise<Buffer | DriverError | undefined> {
    if (this.#endReason) return Promise.resolve(this.#endReason);
    const frame = frameOf(request);
    const wireMs = (frame.length + request.reply.head.length + request.reply.rest + 4) * this.#byteMs;
    return new Promise((resolve) => {
      const settle = (answer?: Buffer | DriverError) => {
        clearTimeout(timer);
        this.#onChange = undefined;
        resolve(answer);
      };
      const timer = setTimeout(() => settle(), this.#replyMs + wireMs);
      this.#received = Buffer.alloc(0);
      this.#onChange = () => {
        const answer = this.#endReason ?? answerIn(this.#received, request);
        if (answer) settle(answer);
      };
      this.#port.write(frame).catch((cause: unknown) => this.#lose(cause));
    });
  }

  #noAnswer({ unit }: Request): DriverError {
    const where = `unit ${unit} on ${this.#path}`;
    return this.#received.length === 0
      ? new DriverError(
          'ETIMEDOUT',
          `${where} does not answer; check its wiring, 'unit', 'baud' and 'parity'`,
        )
      : new DriverError('EBADMSG', `${where} sent no valid reply; check its wiring, 'baud' and 'parity'`);
  }

  async #listen(): Promise<void> {
    const chunk = Buffer.alloc(MAX_FRAME_BYTES);
    while (!this.#endReason) {
      const { bytesRead } = await this.#port.read(chunk, 0, chunk.length);
      // A frame that is still arriving lies within the last bytes, however much noise came before.
      this.#received = Buffer.concat([
        this.#received.subarray(-MAX_FRAME_BYTES),
        chunk.subarray(0, bytesRead),
      ]);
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
    }
  }

  #lose(cause: unknown): void {
    this.#finish(
      new DriverError('ENODEV', `the port ${this.#path} has gone (${messageOf(cause)})`, { cause }),
    );
  }

  #finish(reason: DriverError): void {
    this.#endReason ??= reason;
    this.#end.abort(reason);
    this.#onChange?.();
  }
}
