/** One worker's log. Passes lines on to the core, and keeps the last few for a fault report. */
import type { LogLevel } from '../base/device-types.ts';
import type { AttachmentId, DriverServices } from '../core/driver-interface.ts';
import { TokenBucket, LOG_LIMITS, MAX_LOG_LINE } from '../transport/token-bucket.ts';
import { now } from '../base/clock.ts';
import { clip } from '../transport/errors.ts';
import type { Sources } from './loader/stacks.ts';

const KEPT_LINES = 20;
const WARN_EVERY_MS = 5000;

export class LogBuffer {
  /** Unset once the worker has faulted, or has been stopped and run its exit hooks. */
  services: DriverServices | undefined;
  readonly lastLines: string[] = [];
  readonly #sources: Sources;
  readonly #rawOutput = new TokenBucket(LOG_LIMITS);
  readonly #warnedAt = { logs: -Infinity, events: -Infinity };

  constructor(services: DriverServices, sources: Sources) {
    this.services = services;
    this.#sources = sources;
  }

  log(level: LogLevel, text: string, attachment?: AttachmentId): void {
    const line = this.#sources.mapText(text);
    if (this.lastLines.push(line) > KEPT_LINES) this.lastLines.shift();
    this.services?.log(level, line, attachment);
  }

  /** Logs text that was written straight to a descriptor, and so bypassed the worker's own rate limit. */
  raw(level: LogLevel, text: string): void {
    const lines = text.split('\n').filter((line) => line.trim() !== '');
    let taken = 0;
    for (const line of lines) {
      if (!this.#rawOutput.take(Math.min(line.length, MAX_LOG_LINE))) break;
      this.log(level, clip(line, MAX_LOG_LINE));
      taken++;
    }
    if (taken < lines.length) this.dropped('logs', lines.length - taken);
  }

  dropped(what: 'logs' | 'events', count: number): void {
    this.services?.dropped(what, count);
    const time = now();
    if (time - this.#warnedAt[what] < WARN_EVERY_MS) return;
    this.#warnedAt[what] = time;
    this.services?.log('warn', `it sends ${what} faster than allowed; some are being dropped`);
  }
}
