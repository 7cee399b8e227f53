import { setMaxListeners } from 'node:events';
import { deferred } from '../../base/deferred.ts';
import type { LogLevel } from '../../base/device-types.ts';
import { DriverError } from '../../base/errors.ts';
import type { Attachment, Binding } from '../bind/binding.ts';
import type { DriverNode } from '../model/driver.ts';
import type { Model } from '../model.ts';
import type { AttachmentId, FaultReport, DriverInstance } from '../driver-interface.ts';
import { WorkCount, Condition } from '../../base/waiting.ts';

/** Something that a generation holds in the core: a lock, or a walk over its devices. */
export interface Lease {
  release(): void;
  next?(): AttachmentId | undefined;
}

export interface GenerationWatcher {
  dying(): void;
  died(death: FaultReport): void;
}

/** One worker of one driver, and all that the core must take back when it ends. */
export class Generation {
  readonly model: Model;
  /** A reload or an unload has taken it over, so its death starts no restart. */
  retired = false;
  /** It has faulted, or is being stopped. */
  dead = false;
  death: FaultReport | undefined;
  /** Unset until its `init` has succeeded: before that, a failure goes to whoever started it. */
  watcher: GenerationWatcher | undefined;
  readonly attachments = new Map<AttachmentId, Attachment>();
  /** What it was attached to when it died, for the fault's blame. */
  lastAttachments: ReadonlyMap<AttachmentId, Attachment> = new Map();
  readonly attributes = new Map<string, number>();
  /** Stored attributes that it has yet to be given. */
  toReplay = new Map<string, string>();
  /** `show` and `store` of the driver's own attributes in flight. */
  readonly calls = new WorkCount();
  readonly leases = new Map<number, Lease>();
  #open = false;
  readonly #openChanged = new Condition();
  #instance: DriverInstance | undefined;
  #driver: DriverNode | undefined;
  /** What its top level logged before the driver had a name. */
  readonly #earlyLogs: [LogLevel, string][] = [];
  readonly #ending = new AbortController();
  readonly #ended = deferred();

  constructor(model: Model) {
    this.model = model;
    setMaxListeners(0, this.#ending.signal);
  }

  get instance(): DriverInstance {
    if (!this.#instance) throw new DriverError('EAGAIN', 'the driver is still loading');
    return this.#instance;
  }

  set instance(instance: DriverInstance) {
    this.#instance = instance;
  }

  get driver(): DriverNode {
    if (!this.#driver) throw new DriverError('EAGAIN', 'the driver is still loading');
    return this.#driver;
  }

  set driver(driver: DriverNode) {
    this.#driver = driver;
    this.flushLogs(driver);
  }

  /** Whether probes and calls may start on it. */
  get open(): boolean {
    return this.#open;
  }

  set open(open: boolean) {
    this.#open = open;
    this.#openChanged.notify();
  }

  closed(): Promise<void> {
    return this.#openChanged.until(() => !this.#open);
  }

  /** Aborts when it is dead. */
  get signal(): AbortSignal {
    return this.#ending.signal;
  }

  /** Resolves when its worker is gone or given up on, and its leases are released. */
  get ended(): Promise<void> {
    return this.#ended.promise;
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

  dying(): void {
    this.#disown();
    this.watcher?.dying();
  }

  died(death: FaultReport): void {
    this.death = death;
    this.#release();
    this.watcher?.died(death);
  }

  async stop(): Promise<void> {
    if (this.dead) return this.ended;
    this.#disown();
    await this.#instance?.stop();
    this.#release();
  }

  #disown(): void {
    this.dead = true;
    this.open = false;
    this.lastAttachments = new Map(this.attachments);
    for (const attachment of this.attachments.values()) attachment.detach();
    this.#ending.abort(new DriverError('EOWNERDEAD', 'the driver has ended'));
  }

  /** Only once the worker has exited: until then it may still be running inside a lock. */
  #release(): void {
    for (const holding of this.leases.values()) holding.release();
    this.leases.clear();
    this.#ended.resolve();
  }
}
