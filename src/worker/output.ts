/** A driver's logs and events. Those past the rate limit are dropped and counted. */
import type { LogLevel } from '../base/device-types.ts';
import type { AttachmentId } from '../core/driver-interface.ts';
import type { Logger } from '../driver/types.ts';
import { TokenBucket, EVENT_LIMITS, LOG_LIMITS, MAX_LOG_LINE } from '../transport/token-bucket.ts';
import { builtin } from '../base/builtins.ts';
import type { Channel } from '../transport/channel.ts';
import { now } from '../base/clock.ts';
import { clip, unsendable } from '../transport/errors.ts';
import { Frame } from '../transport/protocol.ts';

const REPORT_EVERY_MS = 250;
const { format } = builtin('util');

export class Output {
  readonly #channel: Channel;
  readonly #logs = new TokenBucket(LOG_LIMITS);
  readonly #events = new TokenBucket(EVENT_LIMITS);
  readonly #dropped = { logs: 0, events: 0 };
  #reportedAt = -Infinity;
  #credited = 0;

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  log(level: LogLevel, parts: unknown[], attachment?: AttachmentId): void {
    if (this.#logs.open) {
      const text = clip(format(...parts), MAX_LOG_LINE);
      if (this.#channel.send(Frame.log, 0, attachment, level, text, this.#logs)) return;
    }
    this.#drop('logs');
  }

  logger(attachment?: AttachmentId): Logger {
    const at =
      (level: LogLevel) =>
      (...parts: unknown[]) =>
        this.log(level, parts, attachment);
    return Object.assign(at('info'), {
      debug: at('debug'),
      info: at('info'),
      warn: at('warn'),
      error: at('error'),
    });
  }

  emit(attachment: AttachmentId, event: string, data: unknown): void {
    if (typeof event !== 'string') throw new TypeError('the name of an event must be a string');
    // Bytes received earn credit, so that a driver that forwards its input, as a network card's does, is never
    // limited.
    const { bytesReceived } = this.#channel;
    this.#events.credit(2 * (bytesReceived - this.#credited));
    this.#credited = bytesReceived;
    try {
      if (this.#events.open && this.#channel.send(Frame.event, 0, attachment, event, data, this.#events))
        return;
    } catch (thrown) {
      const error = unsendable(`the event '${event}'`, thrown);
      if (error.code !== 'EMSGSIZE') throw error;
    }
    this.#drop('events');
  }

  /** Tells the host of the drops that it has not heard of. */
  reportDrops(): void {
    const dropped = this.#dropped;
    if (dropped.logs + dropped.events === 0) return;
    this.#reportedAt = now();
    for (const what of ['logs', 'events'] as const) {
      if (dropped[what] > 0) this.#channel.send(Frame.dropped, 0, what, dropped[what]);
      dropped[what] = 0;
    }
  }

  #drop(what: 'logs' | 'events'): void {
    this.#dropped[what]++;
    // Report from here, not from a timer: a flood may never return to the event loop.
    if (now() - this.#reportedAt > REPORT_EVERY_MS) this.reportDrops();
  }
}
