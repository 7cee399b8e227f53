import type { LogLevel } from '../../base/device-types.ts';
import { printable, printableJson, printableLines } from '../../base/printable.ts';
import type { Fault, LogRecord } from '../../core/api.ts';
import { faultDetails, faultHeadline } from '../format/fault.ts';
import { counted } from '../format/table.ts';
import { clockTime } from '../format/time.ts';
import { type Paint, paint, type Style } from '../terminal.ts';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;

export interface LogOptions {
  readonly logLevel: (typeof LOG_LEVELS)[number];
  readonly logFormat: 'text' | 'json';
}

/** The stream queues without limit when nobody reads it. Past this, lines are counted instead. */
const MAX_UNWRITTEN_BYTES = 4 << 20;
const STYLES: Record<LogLevel, Style> = { debug: 'dim', info: 'cyan', warn: 'yellow', error: 'red' };

/** The log of one `run`. */
export class Log {
  readonly #stream: NodeJS.WriteStream;
  readonly #options: LogOptions;
  readonly #paint: Paint;
  #dropped = 0;

  constructor(stream: NodeJS.WriteStream, options: LogOptions) {
    this.#stream = stream;
    this.#options = options;
    this.#paint = paint(stream);
    stream.on('drain', () => {
      const count = this.#dropped;
      this.#dropped = 0;
      if (count > 0) this.say('warn', `dropped ${counted(count, 'log line')}: the log was read too slowly`);
    });
  }

  /** Keeps new lines back until `over`. */
  holdUntil(over: Promise<void>): void {
    this.#stream.cork();
    void over.then(() => this.#stream.uncork());
  }

  /** A line of the command's own. */
  say(level: LogLevel, message: string): void {
    this.record({ time: Date.now(), level, message });
  }

  fault(fault: Fault): void {
    this.record(
      { time: fault.time, level: 'error', driver: fault.driver, message: faultHeadline(fault) },
      fault,
    );
  }

  record(record: LogRecord, fault?: Fault): void {
    if (LOG_LEVELS.indexOf(record.level) < LOG_LEVELS.indexOf(this.#options.logLevel)) return;
    if (this.#stream.writableLength > MAX_UNWRITTEN_BYTES) {
      this.#dropped++;
      return;
    }
    const lines =
      this.#options.logFormat === 'json'
        ? [printableJson({ ...record, time: new Date(record.time), fault })]
        : [this.#text(record), ...(fault ? faultDetails(fault) : [])];
    this.#stream.write(`${lines.join('\n')}\n`);
  }

  #text({ time, level, driver, device, message }: LogRecord): string {
    const source = printable([driver, device].filter(Boolean).join(' ') || 'drivercore');
    // Later lines are indented, so that a driver cannot forge another's.
    const text = printableLines(message.trimEnd()).replaceAll('\n', '\n    ');
    const label = this.#paint(STYLES[level], level.padEnd(5));
    return `${this.#paint('dim', clockTime(time))} ${label} ${this.#paint('bold', source)}: ${text}`;
  }
}
