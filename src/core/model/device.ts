import { Mutex } from 'async-mutex';
import { Emitter } from '../../base/emitter.ts';
import { WorkCount } from '../../base/waiting.ts';
import type { Binding } from '../bind/binding.ts';
import type { HardwareSession } from '../hardware.ts';
import type { Model } from '../model.ts';
import type { BusDevice } from './bus-type.ts';
import type { Description } from './device-spec.ts';
import { sendDeviceUevent } from './uevent.ts';

/** What a host's handle points to. A child that a restarted driver adds again takes over the slot of its old self. */
export class HandleSlot {
  readonly events = new Emitter<Record<string, unknown>>();
  #device: DeviceNode;

  constructor(device: DeviceNode) {
    this.#device = device;
  }

  get device(): DeviceNode {
    return this.#device;
  }

  pointTo(device: DeviceNode): void {
    this.#device = device;
  }
}

export interface SupplierLink {
  /** `NAME` or `BUS/NAME`. */
  readonly wanted: string;
  /** Unset while no such device is registered. Only `Registry` writes it. */
  device: DeviceNode | undefined;
}

/**
 * One registration of a device.
 *
 * Invariant: parents and suppliers form no cycle. Unbinding and sleep wait along those edges.
 */
export class DeviceNode {
  readonly model: Model;
  readonly spec: Description;
  readonly name: string;
  readonly path: string;
  readonly parent: DeviceNode | undefined;
  /** The binding whose driver added it. */
  readonly owner: Binding | undefined;
  readonly slot: HandleSlot;
  readonly busView: BusDevice;
  /** Only `Registry` writes these three. */
  readonly children = new Set<DeviceNode>();
  readonly links: readonly SupplierLink[];
  readonly consumers = new Set<DeviceNode>();
  /** Orders its lifecycle callbacks. Taken before the bus's rwsem, and never while waiting for another device. */
  readonly mutex = new Mutex();
  /** Iterations that stand at it. */
  readonly visits = new WorkCount();

  #present = true;
  #removal: Promise<void> | undefined;
  #binding: Binding | undefined;
  #override: string | undefined;
  #hardwareClosed: Promise<void> | undefined;

  constructor(model: Model, spec: Description, parent?: DeviceNode, owner?: Binding, slot?: HandleSlot) {
    this.model = model;
    this.spec = spec;
    this.name = spec.name;
    this.parent = parent;
    this.owner = owner;
    this.slot = slot ?? new HandleSlot(this);
    this.busView = { ...spec.fields, name: spec.name, resources: spec.resources };
    this.links = spec.suppliers.map((wanted) => ({ wanted, device: undefined }));
    const root = parent ? undefined : spec.bus?.type.rootFolder?.(this.busView);
    this.path = spec.devpath ?? `${parent?.path ?? (root ? `/devices/${root}` : '/devices')}/${spec.name}`;
  }

  get qualifiedName(): string {
    return qualifiedName(this.spec);
  }

  /** The class that lists it whatever its driver: its subsystem, if that has no bus. */
  get ownClass(): string | undefined {
    return this.spec.bus ? undefined : this.spec.subsystem;
  }

  /** Those of its suppliers that are registered. */
  get suppliers(): DeviceNode[] {
    return this.links.flatMap((link) => link.device ?? []);
  }

  /** The devices that come up before it. */
  get dependencies(): DeviceNode[] {
    return this.parent ? [this.parent, ...this.suppliers] : this.suppliers;
  }

  /** The devices that go down before it. */
  get dependents(): DeviceNode[] {
    return [...this.children, ...this.consumers];
  }

  get missingSuppliers(): string[] {
    return this.links.filter((link) => !link.device?.binding?.established).map((link) => link.wanted);
  }

  get registered(): boolean {
    return this.model.devices.all.has(this);
  }

  /** False once its hardware has gone. */
  get present(): boolean {
    return this.#present;
  }

  /** Set when its removal begins, and resolved when it is unregistered. */
  get removal(): Promise<void> | undefined {
    return this.#removal;
  }

  get binding(): Binding | undefined {
    return this.#binding;
  }

  /** For a `Binding`, as it begins and ends. */
  setBinding(binding: Binding | undefined): void {
    if (binding && this.#binding) throw new Error(`drivercore: '${this.name}' cannot have two bindings`);
    this.#binding = binding;
  }

  /** Linux's `driver_override`. */
  get override(): string | undefined {
    return this.#override;
  }

  setOverride(driver: string | undefined): void {
    this.#override = driver;
  }

  /** The closing of its last hardware session. The next one is opened only after that. */
  get hardwareClosed(): Promise<void> | undefined {
    return this.#hardwareClosed;
  }

  closeHardware(session: HardwareSession): void {
    this.#hardwareClosed = session.close();
  }

  /** Unbinds it and removes its children, then takes it out of the model. It cannot fail or be refused. */
  unregister(surprise = false): Promise<void> {
    if (surprise) this.#unplug();
    if (!this.#removal) {
      this.#removal = this.model.pending.track(Promise.resolve().then(() => this.#delete()));
      void this.#binding?.unbind();
    }
    return this.#removal;
  }

  /** The hardware is gone, and all that was behind it. */
  #unplug(): void {
    const subtree = new Set<DeviceNode>([this]);
    for (const device of subtree) {
      if (!device.#present) continue;
      device.#present = false;
      for (const child of device.children) subtree.add(child);
      device.#binding?.attachment?.unplug();
    }
  }

  async #delete(): Promise<void> {
    const { model } = this;
    await Promise.all([this.#binding?.teardown, ...[...this.children].map((child) => child.unregister())]);
    model.prober.forget(this);
    model.retrier.forget(this);
    model.devices.delete(this);
    this.owner?.driver.childQuota.charge(-1);
    sendDeviceUevent(this, 'remove');
    model.changes.emit('removed', this);
  }
}

export function qualifiedName(spec: Description): string {
  return `${spec.subsystem ?? ''}/${spec.name}`;
}
