/** The host's end of the channel to one worker: calls go out; answers, requests, events and logs come in. */
import { DriverError, messageOf } from '../base/errors.ts';
import type { AttachmentId, DriverServices } from '../core/driver-interface.ts';
import { Channel } from '../transport/channel.ts';
import { now, systemOrigin } from '../base/clock.ts';
import { FrameEndpoint } from '../transport/endpoint.ts';
import { isWireError, packError, unpackError, unsendable } from '../transport/errors.ts';
import type { Pipe } from '../transport/pipe.ts';
import { type ExitCause, Frame, type FrameHandler, type Ticket } from '../transport/protocol.ts';
import type { Sources } from './loader/stacks.ts';
import { LogBuffer } from './log-buffer.ts';
import type { Caller, PendingCall, PendingCalls } from './pending.ts';
import type { Progress, Run } from './progress.ts';
import {
  asAttachment,
  asDroppable,
  asExitCause,
  asLevel,
  asNumber,
  asRecord,
  asText,
  ProtocolError,
  serveRequest,
} from './requests.ts';

/** The most bytes of calls that the host queues for a worker that does not read. */
const MAX_BACKLOG = 256 << 20;
/** A flood is over after this long without a sign of it. A worker that floods reports its drops more often. */
const FLOOD_GAP_MS = 1000;
/** The most that a worker can write ahead of a heartbeat without being blocked. */
const PIPE_BYTES = 512 << 10;

const SERVED_WHEN_MUTE: readonly number[] = [Frame.log, Frame.instrument, Frame.ask, Frame.listening];
/** A worker is told of the host's pauses once they add up to this. */
const CLOCK_DRIFT_MS = 10;

/**
 * True while the core serves a callback's call to a supplier, which it passes on to the supplier's connection in the
 * same tick. Such a call waits its turn as the callback would: no fresh calls press behind it, so shedding gains nothing.
 */
let isForCallback = false;

export interface ConnectionOwner {
  readonly progress: Progress;
  /** The worker's memory budget, which no frame may exceed. */
  readonly budget: number;
  listening(path: string): void;
  signalled(signal: string): void;
  heartbeat(memoryBytes: number, busyMs: number): void;
  began(call: PendingCall): void;
  fault(cause: ExitCause): void;
  broken(message: string): void;
  instrument(message: unknown): void;
}

export class Connection {
  readonly logBuffer: LogBuffer;
  readonly endpoint = new FrameEndpoint((message) => this.send(Frame.comlink, 0, message));
  /** The call that the worker last reported as running, or 0. A thread's is read from shared memory instead. */
  runningTicket: Ticket = 0;
  hasExitHooks = false;
  readonly #pipe: Pipe;
  readonly #channel: Channel;
  readonly #pending: PendingCalls;
  readonly #sources: Sources;
  readonly #owner: ConnectionOwner;
  #services: DriverServices | undefined;
  /** The last frame sent is usually answered within microseconds, so spinning is worthwhile. */
  #expecting = false;
  /** Logs and events since the last heartbeat. Every 256th of them, like every drop, is noted in `#flood`. */
  #outputFrames = 0;
  #flood: { readonly of: 'logs' | 'events'; readonly at: number } | undefined;
  #bytesAtHeartbeat = 0;
  #pausedMsSent = -Infinity;

  constructor(
    pipe: Pipe,
    services: DriverServices,
    pending: PendingCalls,
    sources: Sources,
    owner: ConnectionOwner,
  ) {
    this.logBuffer = new LogBuffer(services, sources);
    this.#services = services;
    this.#pending = pending;
    this.#sources = sources;
    this.#owner = owner;
    this.#pipe = pipe;
    this.#channel = new Channel(
      pipe,
      'host',
      {
        frame: this.#frame,
        expectsFrame: () => this.#expecting && pending.size > 0,
        broken: (error) => owner.broken(`sent a malformed message: ${messageOf(error)}`),
      },
      Math.floor(owner.budget),
    );
  }

  /** What the worker is sending from a loop that does not return to its event loop, if anything. */
  get flooding(): 'logs' | 'events' | undefined {
    return this.#flood && now() - this.#flood.at < FLOOD_GAP_MS ? this.#flood.of : undefined;
  }

  /** Whether the next heartbeat may have been sent already, behind frames that the host has yet to serve. */
  get heartbeatMayBeQueued(): boolean {
    return this.#channel.interrupted && this.#channel.bytesReceived - this.#bytesAtHeartbeat < PIPE_BYTES;
  }

  send(type: number, id: number, a?: unknown, b?: unknown): void {
    this.#expecting = false;
    if (this.#services) this.#channel.send(type, id, a, b);
  }

  /** A deadline that the worker can judge by its own clock. It is whole, since a small integer allocates nothing. */
  deadlineIn(ms: number): number {
    const { clock } = this.#pending;
    const deadline = Math.ceil(clock.read() + ms);
    if (clock.pausedMs - this.#pausedMsSent > Math.min(CLOCK_DRIFT_MS, ms / 4)) {
      this.#pausedMsSent = clock.pausedMs;
      this.send(Frame.clock, 0, systemOrigin + clock.pausedMs);
    }
    return deadline;
  }

  /** Sends an op, or without `op` an interrupt. */
  call(
    attachment: AttachmentId,
    op: string | undefined,
    args: readonly unknown[] | undefined,
    timeoutMs: number,
    caller: Caller,
  ): void {
    const callback = op === undefined ? 'irq' : 'op';
    const deadline = isForCallback && op !== undefined ? 0 : this.deadlineIn(timeoutMs);
    const ticket = this.#pending.add({
      ticket: 0,
      caller,
      attachment,
      callback,
      op,
      deadline: deadline || Infinity,
    });
    if (!this.#services) return;
    const channel = this.#channel;
    if (channel.backlog > MAX_BACKLOG) {
      const message = `${MAX_BACKLOG >> 20} MB of calls already wait for the driver to read them`;
      return this.#reject(ticket, new DriverError('EAGAIN', message));
    }
    try {
      channel.send(
        op === undefined ? Frame.interrupt : Frame.call,
        ticket,
        attachment,
        op,
        args,
        undefined,
        deadline,
      );
    } catch (thrown) {
      return this.#reject(ticket, unsendable(`the arguments of '${op}'`, thrown));
    }
    this.#expecting = true;
    channel.listen();
  }

  /** Its deadline starts when it begins, so that a backlog of ops is not taken for a lost link. */
  check(attachment: AttachmentId, caller: Caller): void {
    const call = { ticket: 0, caller, attachment, callback: 'check', op: undefined, deadline: Infinity };
    this.send(Frame.check, this.#pending.add(call), attachment);
  }

  rejectCalls(attachment: AttachmentId, error: DriverError): void {
    for (const call of this.#pending.values()) {
      if (call.attachment === attachment && call.callback === 'op') this.#reject(call.ticket, error);
    }
  }

  /** Serves what the worker has written so far. */
  drain(): void {
    this.#channel.drain();
  }

  /** From now on nothing is sent, and only what asks nothing of the core is served. */
  mute(): void {
    this.#services = undefined;
  }

  close(): void {
    this.#channel.close();
    this.endpoint.close();
  }

  errorFrom(wire: unknown): DriverError {
    if (!isWireError(wire)) throw new ProtocolError('expected an error');
    return unpackError(wire, this.#sources.mapStack);
  }

  readonly #frame: FrameHandler = (type, id, a, b, c) => {
    if (!this.#services && !SERVED_WHEN_MUTE.includes(type)) return false;
    // The answer to a call is the fast path, and skips the table.
    if (type === Frame.resolve) {
      this.#pending.take(id)?.caller.resolve(a);
      return true;
    }
    if ((type === Frame.log || type === Frame.event) && ++this.#outputFrames % 256 === 0) {
      this.#flood = { of: type === Frame.log ? 'logs' : 'events', at: now() };
    }
    const handler = this.#handlers[type];
    if (!handler) throw new ProtocolError(`unknown type ${type}`);
    handler(id, a, b, c);
    return type === Frame.reject || type === Frame.event || type === Frame.request || type === Frame.comlink;
  };

  readonly #handlers: Record<number, (id: number, a: unknown, b: unknown, c: unknown) => void> = {
    [Frame.reject]: (ticket, error) => this.#reject(ticket, this.errorFrom(error)),
    [Frame.request]: (id, attachment, name, args) => this.#request(id, attachment, name, args),
    [Frame.event]: (_, attachment, event, data) =>
      this.#services?.emit(asNumber(attachment), asText(event), data),
    [Frame.log]: (_, attachment, level, text) =>
      this.logBuffer.log(asLevel(level), asText(text), asAttachment(attachment)),
    [Frame.instrument]: (_, message) => this.#owner.instrument(message),
    [Frame.comlink]: (_, message) => {
      // Any other tag would have comlink run a transfer handler, such as the one that makes proxies.
      if (asRecord(message).type !== 'RAW') throw new ProtocolError('expected plain data');
      this.endpoint.deliver(message);
    },
    [Frame.began]: (ticket) => {
      const call = this.#pending.get((this.runningTicket = ticket));
      if (call) this.#owner.began(call);
    },
    [Frame.answered]: (ticket) => {
      const run = this.#pending.get(ticket)?.run;
      if (run) this.#owner.progress.endWait(run);
    },
    [Frame.turn]: (ticket) => {
      const run = this.#pending.get(ticket)?.run;
      if (run) this.#owner.progress.tookTurn(run);
    },
    [Frame.ask]: () => {
      const { clock } = this.#pending;
      clock.read();
      this.#pipe.reply(systemOrigin + clock.pausedMs);
    },
    [Frame.listening]: (_, path) => this.#owner.listening(asText(path)),
    [Frame.signalled]: (_, signal) => this.#owner.signalled(asText(signal)),
    [Frame.parked]: () => (this.runningTicket = 0),
    [Frame.heartbeat]: (_, memoryBytes, busyMs) => {
      this.#outputFrames = 0;
      this.#bytesAtHeartbeat = this.#channel.bytesReceived;
      this.#flood = undefined;
      this.#owner.heartbeat(asNumber(memoryBytes), asNumber(busyMs));
    },
    [Frame.dropped]: (_, what, count) => {
      this.#flood = { of: asDroppable(what), at: now() };
      this.logBuffer.dropped(this.#flood.of, asNumber(count));
    },
    [Frame.exitHooks]: () => (this.hasExitHooks = true),
    [Frame.fault]: (_, cause) => this.#owner.fault(asExitCause(cause)),
  };

  #reject(ticket: Ticket, error: DriverError): void {
    this.#pending.take(ticket)?.caller.reject(error);
  }

  #request(id: number, attachment: unknown, name: unknown, args: unknown): void {
    if (!this.#services) return;
    const run = this.#pending.get(this.#channel.frameTrailer)?.run;
    const queue = name === 'lock' ? 'lock' : name === 'callSupplier' ? 'supplier' : undefined;
    if (run && queue) this.#owner.progress.beginWait(run, queue);
    const answer = (type: number, value: unknown) => {
      this.#noteAnswer(run, queue);
      this.#answer(type, id, value);
    };
    const refuse = (error: unknown) => {
      const wire = packError(error);
      // A supplier's stack is worth reading, but the core's is not: the worker puts the driver's own there.
      answer(Frame.reject, name === 'callSupplier' ? wire : { ...wire, stack: undefined });
    };
    // The worker now waits for the host, so spinning would only delay the answer.
    this.#expecting = false;
    isForCallback = run !== undefined && queue === 'supplier';
    try {
      const result = serveRequest(this.#services, attachment, name, args, this.#channel.frameBytes);
      if (result instanceof Promise) result.then((value) => answer(Frame.resolve, value), refuse);
      else answer(Frame.resolve, result);
    } catch (error) {
      if (error instanceof ProtocolError) throw error;
      refuse(error);
    } finally {
      isForCallback = false;
    }
  }

  #noteAnswer(run: Run | undefined, queue: 'lock' | 'supplier' | undefined): void {
    if (queue === 'lock') this.#owner.progress.lockMoved(run);
    else if (run && !queue) this.#owner.progress.beginWait(run, 'answer');
  }

  #answer(type: number, id: number, value: unknown): void {
    if (!this.#services) return;
    if (this.#channel.backlog > 2 * MAX_BACKLOG) {
      return this.#owner.fault({ kind: 'flood', message: 'made requests without reading the answers' });
    }
    try {
      this.#channel.send(type, id, value);
    } catch (thrown) {
      this.#channel.send(Frame.reject, id, packError(unsendable('the answer', thrown)));
    }
    this.#expecting = true;
    this.#channel.listen();
  }
}
