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
import { unloadDriver } from './lifecycle/load.ts';
import { reloadDriver } from './lifecycle/reload.ts';
import { removeDevice } from './bind/unbind.ts';
import { DeviceWalk } from './model/device-iterator.ts';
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

const seatHandle = cached((seat: HandleSlot): Device => new DeviceHandle(seat));
export const deviceHandle = (device: DeviceNode): Device => seatHandle(device.seat);
export const driverHandle = cached((driver: DriverNode): Driver => new DriverHandle(driver));

export const busHandle = cached(
  (bus: BusNode): Bus => ({
    name: bus.name,
    lock: bus.lock,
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
  readonly #seat: HandleSlot;
  readonly name: string;
  readonly bus: string | null;

  constructor(seat: HandleSlot) {
    this.#seat = seat;
    this.name = seat.node.name;
    this.bus = seat.node.spec.bus?.name ?? null;
  }

  static nodeOf(value: unknown): DeviceNode | undefined {
    return value instanceof DeviceHandle ? value.#seat.node : undefined;
  }

  get subsystem() {
    return this.#seat.node.spec.subsystem ?? null;
  }
  get parent() {
    const { parent } = this.#seat.node;
    return parent ? deviceHandle(parent) : null;
  }
  get children() {
    return Object.freeze([...this.#seat.node.children].map(deviceHandle));
  }
  get path() {
    return this.#seat.node.path;
  }
  get modalias() {
    return this.#seat.node.spec.modalias ?? null;
  }
  get ids() {
    return clone(this.#seat.node.spec.fields);
  }
  get resources() {
    return clone(this.#seat.node.spec.resources);
  }
  get devnode() {
    return this.#seat.node.spec.devnode ?? null;
  }
  get driver() {
    const { binding } = this.#seat.node;
    return binding?.listed && !binding.driver.stopped ? driverHandle(binding.driver) : null;
  }
  get whyUnbound() {
    return whyUnbound(this.#seat.node);
  }
  get refCount() {
    return Number(this.#seat.node.registered) + this.#seat.node.visits;
  }

  call(op: string, ...args: unknown[]): Promise<unknown> {
    return callDevice(this.#seat.node, op, args);
  }

  open<Definition>(): RemoteOps<Definition> {
    return remoteOps((op, args) => callDevice(this.#seat.node, op, args));
  }

  // SAFETY, for both: the caller names the type of the data that its driver emits.
  on<Data>(event: string, listener: (data: Data) => void): () => void {
    return this.#seat.events.on(event, listener as (data: unknown) => void);
  }

  off<Data>(event: string, listener: (data: Data) => void): void {
    this.#seat.events.off(event, listener as (data: unknown) => void);
  }

  remove(options?: { readonly surprise?: boolean }): Promise<void> {
    return removeDevice(this.#seat.node, options?.surprise);
  }

  [inspect.custom](): string {
    return `Device(${this.#seat.node.qualifiedName}, ${this.driver?.name ?? 'unbound'})`;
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
    return this.#node.state;
  }
  get isolation() {
    return this.#node.generation.instance.isolation;
  }
  get devices() {
    const bound = this.#node.stopped ? [] : [...this.#node.bound];
    return Object.freeze(bound.map((binding) => deviceHandle(binding.device)));
  }
  get idTable() {
    return clone(this.#node.idTable ?? []);
  }
  get ops() {
    return [...this.#node.generation.instance.manifest.ops];
  }
  get files() {
    return [...this.#node.module.files];
  }
  get lock() {
    return this.#node.lock;
  }
  get refCount() {
    const { state, bindings, users } = this.#node;
    return Number(state !== 'unloaded') + bindings.size + users.count;
  }
  get unloaded() {
    return this.#node.unloaded.promise;
  }
  get lastFault() {
    return this.#node.lastFault ?? null;
  }
  get stats(): DriverStats {
    const { generation, counts } = this.#node;
    const live = generation.dead ? { memoryBytes: 0, eventLoopUtilization: 0 } : generation.instance.stats();
    return { ...live, ...counts };
  }

  async forEachDevice<Result>(visit: (device: Device) => Result | Promise<Result>) {
    const walk = new DeviceWalk(this.#node);
    try {
      for (let binding = walk.next(); binding; binding = walk.next()) {
        const result = await visit(deviceHandle(binding.device));
        // SAFETY: a truthy value is none of the types that are excluded.
        if (result) return result as NonNullable<Exclude<Result, void>>;
      }
      return 0;
    } finally {
      walk.close();
    }
  }

  unload(): Promise<void> {
    return unloadDriver(this.#node);
  }

  reload(): Promise<void> {
    return reloadDriver(this.#node);
  }

  [inspect.custom](): string {
    return `Driver(${this.bus}/${this.name}, ${this.state})`;
  }
}
