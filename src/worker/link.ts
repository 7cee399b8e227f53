/** The worker's end of the channel: requests to the core, heartbeats, and the report of its own exit. */
import type { AttachmentId } from '../core/driver-interface.ts';
import { Channel } from '../transport/channel.ts';
import { now, performance } from '../base/clock.ts';
import { reasonOf } from '../base/errors.ts';
import { clip, packError, unpackError, unsendable, type WireError } from '../transport/errors.ts';
import type { Pipe } from '../transport/pipe.ts';
import {
  Frame,
  type FrameHandler,
  type ExitCause,
  nextId,
  type RequestName,
  runsExitHooks,
  type StackSample,
  type Ticket,
} from '../transport/protocol.ts';
import { Activities, type Activity } from './activity.ts';
import { Admission, LARGE_BYTES } from './admission.ts';
import { measureMemory } from './memory.ts';
import { Output } from './output.ts';
import { isExiting, markExiting, stackHere } from './patches/internals.ts';

const HEARTBEAT_EVERY_MS = 20;
/** Far more than a driver that awaits its requests has under way, even over very many devices. */
const MAX_REQUESTS = 100_000;

// Saved before `patches/process.ts` replaces it.
const exit: (code: number) => never = process.exit.bind(process);

/** Makes the error only once the driver is awaiting this promise, so that V8 puts the `await` in the stack. */
async function refusal(wire: WireError): Promise<never> {
  await Promise.resolve().then();
  throw unpackError(wire);
}

export class Link {
  readonly channel: Channel;
  readonly output: Output;
  readonly admission: Admission;
  readonly activities = new Activities(({ ticket }) => this.channel.send(Frame.turn, ticket));
  /** Under an instrument, an error that reaches the top is a fault even if the driver handles it there. */
  instrumented = false;
  onFrame: FrameHandler = () => false;
  onExit = () => {};
  readonly #requests = new Map<number, (answer: unknown) => void>();
  #lastRequest = 0;
  /** What `channel.bytesReceived` was when the driver was last handed something. */
  #bytesHandedOver = 0;
  #heartbeatAt = 0;
  readonly #running: Int32Array | undefined;
  /** The last frame was part of a quick exchange, so the next may well be on its way. */
  #busy = false;

  /** In a thread, `running` is the shared word that tells the host which call runs. A process sends frames instead. */
  constructor(pipe: Pipe, running?: Int32Array) {
    this.#running = running;
    this.channel = new Channel(pipe, 'worker', {
      frame: this.#frame,
      expectsFrame: () => this.#busy,
      resumed: (time) => this.#resumed(time),
      broken: (error) => this.dieOf(error),
    });
    this.output = new Output(this.channel);
    this.admission = new Admission(this.channel);
  }

  request(name: RequestName, attachment: AttachmentId | undefined, ...args: unknown[]): Promise<unknown> {
    if (this.#requests.size >= MAX_REQUESTS) {
      const message = `made ${MAX_REQUESTS} requests to the core without waiting for an answer`;
      this.die({ kind: 'flood', message, stack: stackHere(message, stackHere) });
    }
    return new Promise((resolve) => {
      const id = (this.#lastRequest = nextId(this.#lastRequest));
      const ticket = this.activities.callback?.ticket;
      try {
        this.channel.send(Frame.request, id, attachment, name, args, undefined, ticket);
      } catch (thrown) {
        throw unsendable(`the argument of ${name}`, thrown);
      }
      this.#requests.set(id, ticket === undefined ? resolve : this.#reporting(ticket, resolve));
      this.#busy = true;
      this.channel.listen();
    });
  }

  /** Marks the start of a call's code, so that the host can blame the call even after a native crash. */
  begin(activity: Activity, startsDeadline: boolean): void {
    this.activities.current = activity;
    this.#bytesHandedOver = this.channel.bytesReceived;
    if (this.#running) this.#running[0] = activity.ticket;
    if (startsDeadline || !this.#running) this.channel.send(Frame.began, activity.ticket);
  }

  /** Runs between any two instructions, even in the middle of a `send`, so it must not touch the channel. */
  sample(stack: string | undefined): StackSample {
    const { frameBytes, bytesReceived } = this.channel;
    // Arguments that may yet be refused are not the driver's.
    const isWeighing = frameBytes >= LARGE_BYTES && bytesReceived !== this.#bytesHandedOver;
    const memoryBytes = isWeighing ? undefined : measureMemory(this.admission.memoryBudget);
    return { ...this.activities.blame(), stack, memoryBytes };
  }

  die(cause: ExitCause): never {
    try {
      this.output.reportDrops();
      this.channel.send(Frame.fault, 0, { ...this.activities.blame(), ...cause });
    } finally {
      this.exit(cause.exitCode ?? 1, runsExitHooks(cause));
    }
  }

  /** Emits `exit` itself, before the channel closes, so that what the hooks log reaches the host. */
  exit(code: number, withHooks: boolean): never {
    const isFirst = !isExiting();
    markExiting();
    try {
      if (withHooks && isFirst) process.emit('exit', (process.exitCode = code));
    } catch (thrown) {
      this.output.log('error', ['an exit hook failed:', thrown]);
    } finally {
      this.channel.close();
      this.onExit();
      exit(code);
    }
  }

  dieOf(thrown: unknown): never {
    const wire = packError(thrown);
    this.die({ kind: 'exception', message: clip(reasonOf(unpackError(wire))), stack: wire.stack });
  }

  /** Only the worker knows how long an answer lay behind other frames. */
  #reporting(ticket: Ticket, resolve: (answer: unknown) => void): (answer: unknown) => void {
    return (answer) => {
      this.channel.send(Frame.answered, ticket);
      resolve(answer);
    };
  }

  readonly #frame: FrameHandler = (type, id, a, b, c) => {
    if (type === Frame.ping) {
      this.#busy = false;
      this.#heartbeat(now());
      return false;
    }
    if (type !== Frame.call) this.#endActivity();
    this.#busy = type !== Frame.comlink;
    if (type !== Frame.resolve && type !== Frame.reject) return this.onFrame(type, id, a, b, c);
    this.#bytesHandedOver = this.channel.bytesReceived;
    const request = this.#requests.get(id);
    this.#requests.delete(id);
    if (type === Frame.resolve) request?.(a);
    // SAFETY: the host is trusted to keep to the protocol.
    else request?.(refusal(a as WireError));
    return true;
  };

  #endActivity(): void {
    const { current } = this.activities;
    if (!current) return;
    if (this.#running) this.#running[0] = 0;
    else if (!current.done) this.channel.send(Frame.parked, current.ticket);
    this.activities.current = undefined;
  }

  #resumed(time: number): void {
    this.#endActivity();
    this.#bytesHandedOver = this.channel.bytesReceived;
    // Send heartbeats unasked: a ping may be queued behind thousands of calls, and serving those is no hang.
    if (time - this.#heartbeatAt > HEARTBEAT_EVERY_MS) this.#heartbeat(time);
  }

  #heartbeat(time: number): void {
    this.#heartbeatAt = time;
    this.output.reportDrops();
    const busyMs = time - performance.nodeTiming.idleTime;
    this.channel.send(Frame.heartbeat, 0, measureMemory(this.admission.memoryBudget), busyMs);
  }
}
