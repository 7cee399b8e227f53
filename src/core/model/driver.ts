import type { Fields } from '../../base/device-types.ts';
import { DriverError } from '../../base/errors.ts';
import { WorkCount } from '../../base/waiting.ts';
import { Rwsem } from '../../sync/index.ts';
import type { RestartPolicy, RetryPolicy } from '../api.ts';
import type { Binding } from '../bind/binding.ts';
import type { DriverModule } from '../driver-interface.ts';
import { AttributeSet } from '../io/attributes.ts';
import { RequestGate } from '../io/request-gate.ts';
import { checkManifest, inFile, startGeneration } from '../lifecycle/boot.ts';
import { FaultHistory } from '../lifecycle/fault-history.ts';
import type { Generation } from '../lifecycle/generation.ts';
import { Supervisor } from '../lifecycle/supervisor.ts';
import type { Model } from '../model.ts';
import type { BusNode } from './bus.ts';
import type { DeviceNode } from './device.ts';
import { matchId } from './matcher.ts';
import { Quota } from './quota.ts';
import { sendUevent } from './uevent.ts';

export interface DriverPolicy {
  readonly timeoutMs: number;
  readonly restart: RestartPolicy | false;
  readonly retry: RetryPolicy | false;
  /** First probes and a quarantine are tried again too, and not only lost devices. */
  readonly retriesAll: boolean;
  readonly checkMs: number;
}

export type IdTable = readonly Fields[] | undefined;

export class NameTakenError extends DriverError {}

const MAX_CHILDREN = 4096;
/** The host keeps checkpoints, outside the driver's `memoryMb`. */
const MAX_CHECKPOINT_BYTES = 64 << 20;

/** A driver as the model lists it, through all of its generations. Its `supervisor` runs those. */
export class DriverNode {
  readonly model: Model;
  readonly id: number;
  readonly name: string;
  readonly bus: BusNode;
  readonly policy: DriverPolicy;
  readonly supervisor: Supervisor;
  readonly history: FaultHistory<DeviceNode>;
  readonly gate = new RequestGate(this);
  readonly attributes = new AttributeSet(this);

  /** From the start of a probe to the end of the unbind. Only `Binding` writes these two. */
  readonly bindings = new Set<Binding>();
  /** In bind order. A `Set`'s iterator skips what is deleted and reaches what is appended: `DeviceIterator` relies on it. */
  readonly bound = new Set<Binding>();
  /** Calls and iterations under way. */
  readonly users = new WorkCount();
  readonly childQuota = new Quota(MAX_CHILDREN);
  readonly checkpointQuota = new Quota(MAX_CHECKPOINT_BYTES);
  readonly counts = { calls: 0, errors: 0, faults: 0, restarts: 0, droppedLogs: 0, droppedEvents: 0 };

  #idTable: IdTable;
  #dynamicIds: readonly Fields[] = [];
  #rank = 0;
  #lock: Rwsem | undefined;

  constructor(bus: BusNode, module: DriverModule, first: Generation, policy: DriverPolicy) {
    this.model = first.model;
    this.id = first.model.nextId();
    this.name = first.instance.manifest.name;
    this.bus = bus;
    this.policy = policy;
    this.history = new FaultHistory(policy.restart);
    this.supervisor = new Supervisor(this, module, first);
  }

  get path(): string {
    return `${this.bus.path}/drivers/${this.name}`;
  }

  /** The lock that its code takes as `driver.lock`. */
  get lock(): Rwsem {
    return (this.#lock ??= Rwsem.create());
  }

  /** Its place in registration order. */
  get rank(): number {
    return this.#rank;
  }

  /** It has got through its first `init`, and nobody has asked to unload it. */
  get registered(): boolean {
    return this.#rank > 0 && !this.supervisor.unloading;
  }

  get idTable(): IdTable {
    return this.#idTable;
  }

  get dynamicIds(): readonly Fields[] {
    return this.#dynamicIds;
  }

  setDynamicIds(ids: readonly Fields[]): void {
    this.#dynamicIds = ids;
  }

  /** Bound devices follow a reloaded table. One that the old table did not match either was bound by hand, and stays. */
  setIdTable(idTable: IdTable): void {
    const matched = [...this.bound].filter(({ device }) => matchId(device, this));
    this.#idTable = idTable;
    for (const binding of matched) binding.setIdEntry(matchId(binding.device, this));
  }

  /** Runs its `init`, then lists it and offers it the devices of its bus. */
  async register(idTable: IdTable): Promise<void> {
    const { model, bus, name } = this;
    if (bus.drivers.has(name) || bus.reservedNames.has(name)) {
      throw new NameTakenError('EBUSY', `a driver named '${name}' is already loaded on bus '${bus.name}'`);
    }
    bus.reservedNames.add(name);
    try {
      await model.matcher.cover(this, idTable);
      await this.supervisor.start(() => {
        this.#idTable = idTable;
        this.#rank = model.nextId();
        bus.drivers.set(name, this);
        model.drivers.add(this);
        model.prober.driverAttach(this, 'load');
        sendUevent(model, 'add', this.path, 'drivers');
      });
    } catch (error) {
      await model.matcher.forget(this);
      throw error;
    } finally {
      bus.reservedNames.delete(name);
    }
  }

  /** The last step of an unload. */
  unregister(): void {
    this.bus.drivers.delete(this.name);
    this.model.drivers.delete(this);
    this.model.retrier.forgetDriver(this);
    sendUevent(this.model, 'remove', this.path, 'drivers');
  }
}

/** Takes over `module`, and leaves nothing of it behind when it fails. `label` names it in errors. */
export async function driverRegister(
  model: Model,
  module: DriverModule,
  label: string,
  policy: DriverPolicy,
) {
  let first: Generation | undefined;
  try {
    first = await startGeneration(model, module, label);
    const { manifest } = first.instance;
    const bus = model.bus(manifest.bus);
    const idTable = checkManifest(bus, manifest);
    model.assertOpen();
    const driver = new DriverNode(bus, module, first, policy);
    await driver.register(idTable);
    return driver;
  } catch (error) {
    first?.flushLogs({ name: label });
    await first?.stop();
    module.dispose();
    // A failure to start has named its file already.
    throw first ? inFile(label, error) : error;
  }
}
