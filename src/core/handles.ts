/** The objects that a host holds. They show the contract and nothing else of the nodes behind them. */
import { inspect } from 'node:util';
import { clone } from '../base/clone.ts';
import type { RemoteOps } from '../base/device-types.ts';
import { remoteOps } from '../base/remote-ops.ts';
import type { Bus, Device, Driver, DriverStats } from './api.ts';
import type { BusNode } from './model/bus.ts';
import { callDevice } from './io/calls.ts';
import type { DeviceNode, HandleSlot } from './model/device.ts';
import type { DriverNode } from './model/driver.ts';
import { DeviceIterator } from './model/device-iterator.ts';
import { whyUnbound } from './bind/unbound-reason.ts';

/** One handle per node, so that handles compare with `===`. */
function cached<Node extends object, Handle>(make: (node: Node) => Handle): (node: Node) => Handle {
  const handles = new WeakMap<Node, Handle>();
  return (node) => {
    const handle = handles.get(node) ?? make(node);
    handles.set(node, handle);
    return handle;
  };
}

const slotHandle = cached((slot: HandleSlot): Device => new DeviceHandle(slot));
export const deviceHandle = (device: DeviceNode): Device => slotHandle(device.slot);
export const driverHandle = cached((driver: DriverNode): Driver => new DriverHandle(driver));

export const busHandle = cached(
  (bus: BusNode): Bus => ({
    name: bus.name,
    lock: bus.lock.rwsem,
    get devices() {
      return Object.freeze([...bus.devices.values()].map(deviceHandle));
    },
    get drivers() {
      return Object.freeze([...bus.drivers.values()].map(driverHandle));
    },
  }),
);

/** The node behind `value`, if it is a device's handle. */
export function nodeOf(value: unknown): DeviceNode | undefined {
  return DeviceHandle.nodeOf(value);
}

class DeviceHandle implements Device {
  readonly #slot: HandleSlot;
  readonly name: string;
  readonly bus: string | null;

  constructor(slot: HandleSlot) {
    this.#slot = slot;
    this.name = slot.device.name;
    this.bus = slot.device.spec.bus?.name ?? null;
  }

  static nodeOf(value: unknown): DeviceNode | undefined {
    return value instanceof DeviceHandle ? value.#slot.device : undefined;
  }

  get subsystem() {
    return this.#slot.device.spec.subsystem ?? null;
  }
  get parent() {
    const { parent } = this.#slot.device;
    return parent ? deviceHandle(parent) : null;
  }
  get children() {
    return Object.freeze([...this.#slot.device.children].map(deviceHandle));
  }
  get path() {
    return this.#slot.device.path;
  }
  get modalias() {
    return this.#slot.device.spec.modalias ?? null;
  }
  get ids() {
    return clone(this.#slot.device.spec.fields);
  }
  get resources() {
    return clone(this.#slot.device.spec.resources);
  }
  get devnode() {
    return this.#slot.device.spec.devnode ?? null;
  }
  get driver() {
    const { binding } = this.#slot.device;
    return binding?.listed && !binding.driver.supervisor.stopped ? driverHandle(binding.driver) : null;
  }
  get whyUnbound() {
    return whyUnbound(this.#slot.device);
  }
  get refCount() {
    return Number(this.#slot.device.registered) + this.#slot.device.visits.count;
  }

  call(op: string, ...args: unknown[]): Promise<unknown> {
    return callDevice(this.#slot.device, op, args);
  }

  open<Definition>(): RemoteOps<Definition> {
    return remoteOps((op, args) => callDevice(this.#slot.device, op, args));
  }

  // SAFETY, for both: the caller names the type of the data that its driver emits.
  on<Data>(event: string, listener: (data: Data) => void): () => void {
    return this.#slot.events.on(event, listener as (data: unknown) => void);
  }

  off<Data>(event: string, listener: (data: Data) => void): void {
    this.#slot.events.off(event, listener as (data: unknown) => void);
  }

  remove(options?: { readonly surprise?: boolean }): Promise<void> {
    return this.#slot.device.unregister(options?.surprise);
  }

  [inspect.custom](): string {
    return `Device(${this.#slot.device.qualifiedName}, ${this.driver?.name ?? 'unbound'})`;
  }
}

class DriverHandle implements Driver {
  readonly #node: DriverNode;
  readonly name: string;
  readonly bus: string;

  constructor(node: DriverNode) {
    this.#node = node;
    this.name = node.name;
    this.bus = node.bus.name;
  }

  get state() {
    return this.#node.supervisor.state;
  }
  get isolation() {
    return this.#node.supervisor.generation.instance.isolation;
  }
  get devices() {
    const bound = this.#node.supervisor.stopped ? [] : [...this.#node.bound];
    return Object.freeze(bound.map((binding) => deviceHandle(binding.device)));
  }
  get idTable() {
    return clone(this.#node.idTable ?? []);
  }
  get ops() {
    return [...this.#node.supervisor.generation.instance.manifest.ops];
  }
  get files() {
    return [...this.#node.supervisor.module.files];
  }
  get lock() {
    return this.#node.lock;
  }
  get refCount() {
    const { supervisor, bindings, users } = this.#node;
    return Number(supervisor.state !== 'unloaded') + bindings.size + users.count;
  }
  get unloaded() {
    return this.#node.supervisor.unloaded;
  }
  get lastFault() {
    return this.#node.supervisor.lastFault ?? null;
  }
  get stats(): DriverStats {
    const { generation } = this.#node.supervisor;
    const live = generation.dead ? { memoryBytes: 0, eventLoopUtilization: 0 } : generation.instance.stats();
    return { ...live, ...this.#node.counts };
  }

  async forEachDevice<Result>(visit: (device: Device) => Result | Promise<Result>) {
    const devices = new DeviceIterator(this.#node);
    try {
      for (let binding = devices.next(); binding; binding = devices.next()) {
        const result = await visit(deviceHandle(binding.device));
        // SAFETY: a truthy value is none of the types that are excluded.
        if (result) return result as NonNullable<Exclude<Result, void>>;
      }
      return 0;
    } finally {
      devices.close();
    }
  }

  unload(): Promise<void> {
    return this.#node.supervisor.unload();
  }

  reload(): Promise<void> {
    return this.#node.supervisor.reload();
  }

  [inspect.custom](): string {
    return `Driver(${this.bus}/${this.name}, ${this.state})`;
  }
}
