import { Mutex } from 'async-mutex';
import { deferred } from '../../base/deferred.ts';
import type { Fields } from '../../base/device-types.ts';
import { Rwsem } from '../../sync/index.ts';
import type { DriverState, Fault, RestartPolicy } from '../api.ts';
import type { Binding } from '../bind/binding.ts';
import type { BusNode } from './bus.ts';
import type { DeviceNode } from './device.ts';
import { FaultHistory } from '../lifecycle/fault-history.ts';
import type { Generation } from '../lifecycle/generation.ts';
import type { Model } from '../model.ts';
import type { DriverModule } from '../driver-interface.ts';
import { WorkCount, Condition } from '../../base/waiting.ts';

export interface DriverPolicy {
  readonly timeoutMs: number;
  readonly restart: RestartPolicy | false;
}

/** A driver through all of its generations. */
export class DriverNode {
  readonly model: Model;
  readonly id: number;
  readonly name: string;
  readonly bus: BusNode;
  readonly policy: DriverPolicy;
  /** The last generation whose `init` succeeded. It may be dead. */
  generation: Generation;
  module: DriverModule;
  idTable: readonly Fields[] | undefined;
  dynamicIds: readonly Fields[] = [];

  /** Its place in registration order; 0 before it is registered. */
  rank = 0;
  unloading: Promise<void> | undefined;
  readonly unloaded = deferred();
  #state: DriverState = 'running';
  /** Notified when `state` or `unloading` changes. */
  readonly changed = new Condition();
  /** Held over a reload, and over the part of an unload that ends the worker. */
  readonly replacing = new Mutex();
  /** Aborts the restart under way. */
  restart: AbortController | undefined;
  readonly restarts = new WorkCount();
  readonly history: FaultHistory<DeviceNode>;
  /** Devices that may have killed it probe one at a time, so that the next fault names one. */
  readonly suspectTurn = new Mutex();
  lastFault: Fault | undefined;

  /** From the start of a probe to the end of the unbind. */
  readonly bindings = new Set<Binding>();
  /** In bind order. A `Set`'s iterator skips what is deleted and reaches what is appended: walks rely on it. */
  readonly bound = new Set<Binding>();
  /** Calls and iterations under way. */
  readonly users = new WorkCount();
  queuedCalls = 0;
  childCount = 0;
  checkpointBytes = 0;
  /** The files that sysfs lists: through a restart, those of the generation before. */
  attributes: Map<string, number>;
  /** The last text stored to each readable attribute, oldest first. */
  readonly stored = new Map<string, string>();
  readonly counts = { calls: 0, errors: 0, faults: 0, restarts: 0, droppedLogs: 0, droppedEvents: 0 };
  #lock: Rwsem | undefined;

  constructor(bus: BusNode, module: DriverModule, first: Generation, policy: DriverPolicy) {
    this.model = first.model;
    this.id = first.model.nextId();
    this.name = first.instance.manifest.name;
    this.bus = bus;
    this.module = module;
    this.generation = first;
    this.attributes = first.attributes;
    this.policy = policy;
    this.history = new FaultHistory(policy.restart);
  }

  get path(): string {
    return `${this.bus.path}/drivers/${this.name}`;
  }

  get lock(): Rwsem {
    return (this.#lock ??= Rwsem.create());
  }

  get registered(): boolean {
    return this.rank > 0 && !this.unloading;
  }

  get state(): DriverState {
    return this.#state;
  }

  set state(state: DriverState) {
    this.#state = state;
    this.changed.notify();
  }

  /** It has no worker and none is coming. */
  get stopped(): boolean {
    return this.#state !== 'running' && this.#state !== 'restarting';
  }

  /** Resolves when the restart under way, if any, has ended one way or the other. */
  steady(): Promise<void> {
    return this.changed.until(() => this.#state !== 'restarting' || !this.registered);
  }
}
