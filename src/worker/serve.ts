/**
 * The worker's side of the protocol: turns the host's frames into calls of the driver.
 *
 * An entry in `workers/` installs `patches/`, makes a `Link` and calls `serve`. The worker then waits, as a spare,
 * for `load` to send it a program. Lifecycle calls (`load`, `probe`, `show` and the rest) arrive as comlink messages
 * and go through `#run`. Ops and interrupts are the fast path: they have frames of their own, and `#call` answers
 * them without a promise where it can. Either way `LoadedDriver` runs the driver's code, and what that code throws
 * goes back as an error. An uncaught error is a fault, and `Link.die` ends the worker.
 */
import { expose } from 'comlink';
import { DriverError } from '../base/errors.ts';
import type { AttachmentId, Manifest } from '../core/driver-interface.ts';
import type { Instrument, InstrumentHooks } from './instrument.ts';
import { importProgram, installImportHooks } from './loader/index.ts';
import { FrameEndpoint } from '../transport/endpoint.ts';
import { packError, unsendable } from '../transport/errors.ts';
import { HOOKS_ARGUMENT } from '../transport/program.ts';
import {
  type FileRequest,
  Frame,
  type FrameHandler,
  type Lifecycle,
  type LoadRequest,
  type Outcome,
  type Ticket,
} from '../transport/protocol.ts';
import type { Activity } from './activity.ts';
import type { Pass } from './admission.ts';
import { definitionOf, manifestOf, NotADriver } from './definition.ts';
import type { Lane } from './lane.ts';
import type { Link } from './link.ts';
import { LoadedDriver } from './loaded-driver.ts';
import { preload } from './patches/require.ts';

/** Called before any of the driver's code runs. */
type Prepare = (request: LoadRequest) => void;

type Call = Activity & { readonly attachment: AttachmentId };

// Saved before `patches/thread.ts` replaces it with a proxy.
const { env } = process;

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}

class Server {
  readonly #link: Link;
  readonly #prepare: Prepare;
  readonly #endpoint: FrameEndpoint;
  #loaded: LoadedDriver | undefined;
  #toInstrument: (message: unknown) => void = () => {};

  constructor(link: Link, prepare: Prepare) {
    this.#link = link;
    this.#prepare = prepare;
    this.#endpoint = new FrameEndpoint((message) => {
      link.output.reportDrops();
      link.channel.send(Frame.comlink, 0, message);
    });
    expose(this.#lifecycle(), this.#endpoint);
  }

  // SAFETY: for the casts here, the host is trusted to keep to the protocol.
  readonly frame: FrameHandler = (type, ticket, a, b, c) => {
    const attachment = a as AttachmentId;
    if (type === Frame.call) {
      const op = b as string;
      const args = c as unknown[];
      const activity = { ticket, attachment, callback: 'op', op, done: false };
      const deadline = this.#link.channel.frameTrailer;
      if (deadline > 0 && this.#link.admission.isPlain(deadline)) return this.#call(activity, args, false);
      return this.#admitCall(activity, args, deadline);
    }
    if (type === Frame.interrupt)
      return this.#call({ ticket, attachment, callback: 'irq', done: false }, [], false);
    if (type === Frame.check)
      return this.#call({ ticket, attachment, callback: 'check', done: false }, [], true);
    if (type === Frame.comlink) this.#endpoint.deliver(a);
    else if (type === Frame.unbinding) this.#loaded?.unbinding(attachment, b === true);
    else if (type === Frame.clock) this.#link.admission.setHostClock(a as number);
    else if (type === Frame.instrument) this.#toInstrument(a);
    else if (type === Frame.exit) this.#link.exit(0, true);
    return true;
  };

  get #driver(): LoadedDriver {
    if (!this.#loaded) throw new DriverError('ENODEV', 'no driver is loaded');
    return this.#loaded;
  }

  #lifecycle(): Lifecycle {
    return {
      load: (ticket, request) => this.#run(ticket, 'load', undefined, () => this.#load(request)),
      init: (ticket) => this.#run(ticket, 'init', undefined, () => this.#driver.init()),
      exit: (ticket) => this.#run(ticket, 'exit', undefined, () => this.#driver.exit()),
      probe: (ticket, id, request) => this.#run(ticket, 'probe', id, () => this.#driver.probe(id, request)),
      remove: (ticket, id) => this.#run(ticket, 'remove', id, () => this.#driver.remove(id)),
      shutdown: (ticket, id) => this.#run(ticket, 'shutdown', id, () => this.#driver.shutdown(id)),
      power: (ticket, id, phase, state) =>
        this.#run(ticket, phase, id, () => this.#driver.power(id, phase, state)),
      show: (ticket, file) =>
        this.#runFile(ticket, 'show', file, () => this.#driver.show(file.name, file.attachment)),
      store: (ticket, file, text) =>
        this.#runFile(ticket, 'store', file, () => this.#driver.store(file.name, text, file.attachment)),
    };
  }

  async #runFile<T>(
    ticket: Ticket,
    callback: 'show' | 'store',
    { name, attachment, deadline }: FileRequest,
    work: () => Promise<T>,
  ): Promise<Outcome<T>> {
    const { admission } = this.#link;
    let pass: Pass | undefined;
    try {
      pass = admission.admit(name, deadline);
      if (pass) return await this.#run(ticket, callback, attachment, work);
      const message = `the ${callback} of '${name}' could not begin in time to answer within ${admission.timeoutMs} ms`;
      throw new DriverError('ETIMEDOUT', message);
    } catch (thrown) {
      return { error: packError(thrown) };
    } finally {
      if (pass) admission.finished(pass);
    }
  }

  async #run<T>(
    ticket: Ticket,
    callback: string,
    attachment: AttachmentId | undefined,
    work: () => Promise<T>,
  ): Promise<Outcome<T>> {
    const activity = { ticket, callback, attachment, done: false };
    this.#link.begin(activity, true);
    try {
      return { value: await this.#link.activities.follow(activity, work) };
    } catch (thrown) {
      return { error: packError(thrown) };
    }
  }

  async #load(request: LoadRequest): Promise<Manifest | string> {
    this.#link.admission.memoryBudget = request.memoryBytes;
    this.#link.admission.timeoutMs = request.timeoutMs;
    for (const [name, value] of Object.entries(request.env)) {
      if (value === undefined) delete env[name];
      else env[name] = value;
    }
    this.#prepare(request);
    this.#link.instrumented = request.instrument !== undefined;
    const hooks = request.instrument ? await this.#instrument(request.instrument) : {};
    // As in Node, all of `--require` come before any `--import`.
    for (const it of request.preloads) if (it.isRequire) preload(it, request.preloadFrom);
    for (const it of request.preloads) if (!it.isRequire) await preload(it, request.preloadFrom);
    const namespace = await importProgram(request.program);
    try {
      const written = definitionOf(namespace);
      const definition = hooks.definition?.(written) ?? written;
      const manifest = manifestOf(definition);
      this.#loaded = new LoadedDriver(definition, request.params, this.#link, hooks);
      return manifest;
    } catch (error) {
      if (error instanceof NotADriver) return error.message;
      throw error;
    }
  }

  async #instrument({ url, data }: NonNullable<LoadRequest['instrument']>): Promise<InstrumentHooks> {
    const module: { default: Instrument } = await import(url);
    return module.default({
      data,
      send: (message) => void this.#link.channel.send(Frame.instrument, 0, message),
      onMessage: (listener) => {
        this.#toInstrument = listener;
      },
    });
  }

  #admitCall(activity: Call & { op: string }, args: unknown[], deadline: number): boolean {
    let pass: Pass | undefined;
    try {
      pass = this.#link.admission.admit(activity.op, deadline || Infinity);
    } catch (thrown) {
      this.#reject(activity, thrown);
      return true;
    }
    // A call that is too late needs no answer: the host rejects it at its deadline.
    return pass !== undefined && this.#call(activity, args, deadline === 0, pass);
  }

  /** Runs an op, a `check` or an interrupt handler. Returns true when that is asynchronous, and has microtasks to run. */
  #call(activity: Call, args: unknown[], startsDeadline: boolean, pass?: Pass): boolean {
    const { attachment, callback, op } = activity;
    this.#link.begin(activity, startsDeadline);
    try {
      const driver = this.#driver;
      const result =
        op === undefined
          ? driver[callback === 'check' ? callback : 'interrupt'](attachment)
          : driver.call(attachment, op, args);
      if (isThenable(result)) {
        this.#await(activity, result, pass);
        return true;
      }
      this.#resolve(activity, result);
    } catch (thrown) {
      this.#reject(activity, thrown);
    }
    if (pass) this.#link.admission.finished(pass);
    return false;
  }

  #await(activity: Activity, result: PromiseLike<unknown>, pass: Pass | undefined): void {
    const { admission, channel } = this.#link;
    const deadline = channel.frameTrailer;
    const lane = activity.op !== undefined && deadline > 0 ? admission.enter(activity.op) : undefined;
    const servedBefore = lane?.served ?? 0;
    Promise.resolve(result).then(
      (value) => {
        this.#resolve(activity, value);
        this.#settled(pass, lane, deadline, servedBefore);
      },
      (thrown: unknown) => {
        this.#reject(activity, thrown);
        this.#settled(pass, lane, deadline, servedBefore);
      },
    );
  }

  #settled(pass: Pass | undefined, lane: Lane | undefined, deadline: number, servedBefore: number): void {
    if (pass) this.#link.admission.finished(pass);
    if (lane) this.#link.admission.leave(lane, deadline, servedBefore);
  }

  #resolve(activity: Activity, value: unknown): void {
    activity.done = true;
    this.#link.output.reportDrops();
    try {
      this.#link.channel.send(Frame.resolve, activity.ticket, value);
    } catch (thrown) {
      this.#reject(activity, unsendable(`the result of the op '${activity.op}'`, thrown));
    }
  }

  #reject(activity: Activity, thrown: unknown): void {
    activity.done = true;
    this.#link.channel.send(Frame.reject, activity.ticket, packError(thrown));
  }
}

/** Serves the host until the worker is ended. */
export function serve(link: Link, prepare: Prepare): void {
  if (process.argv.splice(2).includes(HOOKS_ARGUMENT)) installImportHooks();
  link.onFrame = new Server(link, prepare).frame;
}
