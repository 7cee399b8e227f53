import { Mutex } from 'async-mutex';
import type { DriverError } from '../../base/errors.ts';
import type { Binding } from '../bind/binding.ts';
import type { BusDevice } from './bus-type.ts';
import type { Description } from './device-spec.ts';
import type { DriverNode } from './driver.ts';
import { Emitter } from '../../base/emitter.ts';
import type { Model } from '../model.ts';

/** What the host holds on to. A child that a restarted driver adds again takes the seat of its old self. */
export interface HandleSlot {
  node: DeviceNode;
  readonly events: Emitter<Record<string, unknown>>;
}

export interface SupplierLink {
  /** `NAME` or `BUS/NAME`. */
  readonly wanted: string;
  /** Unset while no such device is registered. */
  device: DeviceNode | undefined;
}

/**
 * One registration of a device.
 *
 * Invariant: parents and suppliers form no cycle. Teardown and sleep wait along those edges.
 */
export class DeviceNode {
  readonly model: Model;
  readonly spec: Description;
  readonly name: string;
  readonly path: string;
  readonly parent: DeviceNode | undefined;
  /** The binding whose driver added it. */
  readonly owner: Binding | undefined;
  readonly seat: HandleSlot;
  readonly busView: BusDevice;
  readonly children = new Set<DeviceNode>();
  readonly links: readonly SupplierLink[];
  readonly consumers = new Set<DeviceNode>();
  /** Orders its lifecycle callbacks. Taken before the bus's rwsem, and never while waiting for another device. */
  readonly mutex = new Mutex();

  registered = false;
  present = true;
  removal: Promise<void> | undefined;
  visits = 0;
  binding: Binding | undefined;
  override: string | undefined;
  /** The closing of the last hardware session, which the next one awaits. */
  hardwareClosed: Promise<void> | undefined;

  /** The drivers that it has yet to be offered to. */
  wanted: Set<DriverNode> | 'all' | undefined;
  walking = false;
  /** It is to be probed when its suppliers are bound. */
  awaitsSuppliers = false;
  /** It was unbound by hand, which a reload of its driver does not undo. */
  parked = false;
  /** How each driver's last probe of it failed. */
  failures: WeakMap<DriverNode, DriverError> | undefined;
  /** Why each driver that was to be loaded on demand for it was not, by the driver's file. */
  loadFailures: Map<string, string> | undefined;

  constructor(model: Model, spec: Description, parent?: DeviceNode, owner?: Binding, seat?: HandleSlot) {
    this.model = model;
    this.spec = spec;
    this.name = spec.name;
    this.parent = parent;
    this.owner = owner;
    this.seat = seat ?? { node: this, events: new Emitter() };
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
}

export function qualifiedName(spec: Description): string {
  return `${spec.subsystem ?? ''}/${spec.name}`;
}
