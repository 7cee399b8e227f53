/**
 * One worker of one driver, and all that the core must take back when it ends.
 *
 * The end has two steps, for a fault as for a stop. At once the generation is dead: its devices are detached, which
 * stops their hardware, and nothing that it asks is served. Only when the worker has exited are its leases released,
 * since until then it may still be running inside a lock.
 */
import { setMaxListeners } from 'node:events';
import { deferred } from '../../base/deferred.ts';
import type { LogLevel } from '../../base/device-types.ts';
import { DriverError, messageOf } from '../../base/errors.ts';
import { WorkCount } from '../../base/waiting.ts';
import type { Attachment } from '../bind/attachment.ts';
import type { Binding } from '../bind/binding.ts';
import type { AttachmentId, DriverInstance, FaultReport } from '../driver-interface.ts';
import type { Model } from '../model.ts';
import type { DeviceNode } from '../model/device.ts';
import type { DriverNode } from '../model/driver.ts';
import { type Transitions, transition } from '../transition.ts';

type State = 'starting' | 'open' | 'closed' | 'dead';

const NEXT: Transitions<State> = {
  // Its top level and its `init`.
  starting: ['open', 'dead'],
  // Probes and requests may start on it.
  open: ['closed', 'dead'],
  // It is being taken down in order, for a reload or an unload.
  closed: ['dead'],
  dead: [],
};

/** Something that a generation holds in the core: a lock, or an iteration over its devices. */
export interface Lease {
  release(): void;
  next?(): AttachmentId | undefined;
}

export interface FaultListener {
  dying(): void;
  died(fault: FaultReport): void;
}

export class Generation {
  readonly model: Model;
  /** Only `Attachment` writes it. */
  readonly attachments = new Map<AttachmentId, Attachment>();
  /** `show` and `store` of the driver's own attributes in flight. */
  readonly calls = new WorkCount();
  #state: State = 'starting';
  #instance: DriverInstance | undefined;
  #driver: DriverNode | undefined;
  /** Unset until it is open: before that, a failure goes to whoever started it. */
  #listener: FaultListener | undefined;
  #fault: FaultReport | undefined;
  #lastAttachments: ReadonlyMap<AttachmentId, Attachment> = new Map();
  /** Each device's last few attachments, newest first. */
  readonly #idsOf = new WeakMap<DeviceNode, AttachmentId[]>();
  readonly #leases = new Map<number, Lease>();
  /** What its top level logged before the driver had a name. */
  readonly #earlyLogs: [LogLevel, string][] = [];
  readonly #closed = deferred();
  readonly #dead = new AbortController();
  readonly #ended = deferred();

  constructor(model: Model) {
    this.model = model;
    setMaxListeners(0, this.#dead.signal);
  }

  get instance(): DriverInstance {
    if (!this.#instance) throw new DriverError('EAGAIN', 'the driver is still loading');
    return this.#instance;
  }

  get driver(): DriverNode {
    if (!this.#driver) throw new DriverError('EAGAIN', 'the driver is still loading');
    return this.#driver;
  }

  get isOpen(): boolean {
    return this.#state === 'open';
  }

  get dead(): boolean {
    return this.#state === 'dead';
  }

  /** Resolves when it is open no more. */
  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  /** Aborts when it is dead. */
  get signal(): AbortSignal {
    return this.#dead.signal;
  }

  /** Resolves when its worker is gone or given up on, and its leases are released. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  /** Set once it has ended by a fault. */
  get fault(): FaultReport | undefined {
    return this.#fault;
  }

  /** What it was attached to when it died, for the fault's blame. */
  get lastAttachments(): ReadonlyMap<AttachmentId, Attachment> {
    return this.#lastAttachments;
  }

  /** What a failed probe or an unbound device has left running still faults in its name. */
  remember(id: AttachmentId, device: DeviceNode): void {
    this.#idsOf.set(device, [id, ...(this.#idsOf.get(device) ?? []).slice(0, 15)]);
  }

  deviceOf(id: AttachmentId | undefined): DeviceNode | undefined {
    if (id === undefined) return undefined;
    return (
      this.#lastAttachments.get(id)?.binding.device ??
      [...this.driver.bus.devices.values()].find((device) => this.#idsOf.get(device)?.includes(id))
    );
  }

  get leases(): ReadonlyMap<number, Lease> {
    return this.#leases;
  }

  /** Its top level has run. */
  loaded(instance: DriverInstance): void {
    this.#instance = instance;
  }

  assignTo(driver: DriverNode): void {
    this.#driver = driver;
    this.flushLogs(driver);
  }

  open(listener: FaultListener): void {
    this.#enter('open');
    this.#listener = listener;
  }

  close(): void {
    if (this.isOpen) this.#enter('closed');
  }

  /** Runs the driver's `exit` and ends the worker. Its devices have been taken off it. */
  async exit(): Promise<void> {
    this.close();
    try {
      if (!this.dead) await this.instance.exit();
    } catch (error) {
      if (!this.dead) this.log('warn', `exit failed: ${messageOf(error)}`);
    }
    await this.stop();
  }

  async stop(): Promise<void> {
    if (this.dead) return this.ended;
    this.#die();
    await this.#instance?.stop();
    this.#end();
  }

  dying(): void {
    this.#die();
    this.#listener?.dying();
  }

  died(fault: FaultReport): void {
    this.#fault = fault;
    this.#end();
    this.#listener?.died(fault);
  }

  /** Gives the token for `release`. */
  hold(lease: Lease): number {
    const token = this.model.nextId();
    this.#leases.set(token, lease);
    return token;
  }

  release(token: number): void {
    this.#leases.get(token)?.release();
    this.#leases.delete(token);
  }

  log(level: LogLevel, message: string, binding?: Binding): void {
    if (this.#driver) this.model.log(level, message, this.#driver, binding?.device);
    else this.#earlyLogs.push([level, message]);
  }

  flushLogs(source: { name: string }): void {
    for (const [level, message] of this.#earlyLogs.splice(0)) this.model.log(level, message, source);
  }

  countDropped(what: 'logs' | 'events', count: number): void {
    if (this.#driver) this.#driver.counts[what === 'logs' ? 'droppedLogs' : 'droppedEvents'] += count;
  }

  #enter(state: State): void {
    this.#state = transition(NEXT, this.#state, state);
    if (state !== 'open') this.#closed.resolve();
  }

  #die(): void {
    this.#enter('dead');
    this.#lastAttachments = new Map(this.attachments);
    for (const attachment of this.attachments.values()) attachment.detach();
    this.#dead.abort(new DriverError('EOWNERDEAD', 'the driver has ended'));
  }

  #end(): void {
    for (const token of this.#leases.keys()) this.release(token);
    this.#ended.resolve();
  }
}
