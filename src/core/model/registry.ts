import { DriverError, InputError } from '../../base/errors.ts';
import type { DeviceNode } from './device.ts';
import { DEVICE_ENTRIES } from './names.ts';

/** A folder under `/devices`: a device's own, or one that only lies on the way to some. */
export interface Folder {
  device: DeviceNode | undefined;
  readonly entries: Map<string, Folder>;
}

class MultiMap {
  readonly #sets = new Map<string, Set<DeviceNode>>();

  get keys(): Iterable<string> {
    return this.#sets.keys();
  }

  has(key: string): boolean {
    return this.#sets.has(key);
  }

  get(key: string): DeviceNode[] {
    return [...(this.#sets.get(key) ?? [])];
  }

  add(key: string, device: DeviceNode): void {
    this.#sets.set(key, (this.#sets.get(key) ?? new Set()).add(device));
  }

  delete(key: string, device: DeviceNode): void {
    const set = this.#sets.get(key);
    if (set?.delete(device) && set.size === 0) this.#sets.delete(key);
  }
}

const segmentsOf = (path: string) => path.split('/').slice(2);

/** Every registered device, by name and by path, and the edges between them. */
export class Registry {
  /** In registration order, so parents come first. */
  readonly all = new Set<DeviceNode>();
  readonly root: Folder = { device: undefined, entries: new Map() };
  /** Devices without a bus, by their subsystem. */
  readonly classes = new MultiMap();
  readonly #named = new MultiMap();
  /** Consumers by the name that they call a supplier. */
  readonly #wanting = new MultiMap();

  /** By `NAME`, `BUS/NAME` or path. It refuses a name that several devices have. */
  find(name: string): DeviceNode | undefined {
    if (name.startsWith('/devices/')) return this.#folder(segmentsOf(name))?.device;
    const found = this.#named.get(name);
    if (found.length <= 1) return found[0];
    const choices = found.map((device) => device.qualifiedName).join(' or ');
    throw new InputError(`several devices are named '${name}': write ${choices}`);
  }

  allNamed(name: string): DeviceNode[] {
    return this.#named.get(name);
  }

  /** Changes nothing when it throws. */
  insert(device: DeviceNode): void {
    this.#refuseTakenName(device);
    const names = [device.name, device.qualifiedName];
    for (const link of device.links) {
      if (names.includes(link.wanted)) throw cycleError([device, device]);
      link.device = this.find(link.wanted);
    }
    const waiting = names
      .flatMap((name) => this.#wanting.get(name))
      .flatMap((consumer) => consumer.links.map((link) => ({ consumer, link })))
      .filter(({ link }) => link.device === undefined && names.includes(link.wanted));
    refuseCycle(device, new Set(waiting.map(({ consumer }) => consumer)));

    for (const { consumer, link } of waiting) {
      link.device = device;
      device.consumers.add(consumer);
    }
    for (const link of device.links) {
      this.#wanting.add(link.wanted, device);
      link.device?.consumers.add(device);
    }
    for (const name of names) this.#named.add(name, device);
    this.#makeFolder(segmentsOf(device.path)).device = device;
    device.parent?.children.add(device);
    device.spec.bus?.devices.set(device.name, device);
    if (device.ownClass !== undefined) this.classes.add(device.ownClass, device);
    this.all.add(device);
  }

  delete(device: DeviceNode): void {
    this.all.delete(device);
    if (device.ownClass !== undefined) this.classes.delete(device.ownClass, device);
    device.spec.bus?.devices.delete(device.name);
    device.parent?.children.delete(device);
    this.#vacate(segmentsOf(device.path));
    for (const name of [device.name, device.qualifiedName]) this.#named.delete(name, device);
    for (const link of device.links) {
      this.#wanting.delete(link.wanted, device);
      link.device?.consumers.delete(device);
    }
    for (const link of [...device.consumers].flatMap((consumer) => consumer.links)) {
      if (link.device === device) link.device = undefined;
    }
    device.consumers.clear();
  }

  #refuseTakenName({ name, spec, parent, path }: DeviceNode): void {
    if (spec.bus?.devices.has(name)) {
      throw new DriverError('EEXIST', `a device named '${name}' is already on bus '${spec.bus.name}'`);
    }
    const hidesFile =
      parent?.path === path.slice(0, -name.length - 1) &&
      (DEVICE_ENTRIES.has(name) || parent.binding?.attributes.listed.has(name));
    if (hidesFile || this.find(path))
      throw new DriverError('EEXIST', `device '${name}': ${path} already exists`);
  }

  #folder(segments: readonly string[]): Folder | undefined {
    return segments.reduce<Folder | undefined>((folder, name) => folder?.entries.get(name), this.root);
  }

  #makeFolder(segments: readonly string[]): Folder {
    return segments.reduce((folder, name) => {
      const entry = folder.entries.get(name) ?? { device: undefined, entries: new Map() };
      folder.entries.set(name, entry);
      return entry;
    }, this.root);
  }

  /** Takes the device out of its folder, and drops the folders that then lead to none. */
  #vacate(segments: string[]): void {
    const trail = [this.root];
    // SAFETY: `insert` made every folder on a registered device's path, and `trail` is never empty.
    for (const name of segments) trail.push(trail.at(-1)!.entries.get(name)!);
    trail.at(-1)!.device = undefined;
    for (const name of segments.reverse()) {
      const folder = trail.pop()!;
      if (folder.device || folder.entries.size > 0) return;
      trail.at(-1)!.entries.delete(name);
    }
  }
}

/** A new device closes a cycle when it depends, however indirectly, on one that waits for it. */
function refuseCycle(device: DeviceNode, waiting: ReadonlySet<DeviceNode>): void {
  if (waiting.size === 0) return;
  const reachedFrom = new Map<DeviceNode, DeviceNode | undefined>([[device, undefined]]);
  // The search goes down from those that wait too, in step, so that joining two chains costs only the shorter.
  const below = new Set(waiting);
  const downwards = below.values();
  const dependencies = new Set(device.dependencies);
  let met = false;
  for (const current of reachedFrom.keys()) {
    if (!met) {
      const next = downwards.next().value;
      if (!next) return;
      met = dependencies.has(next);
      for (const dependent of next.dependents) below.add(dependent);
    }
    if (waiting.has(current)) {
      const cycle = [device];
      for (let step: DeviceNode | undefined = current; step; step = reachedFrom.get(step)) cycle.push(step);
      throw cycleError(cycle.reverse());
    }
    for (const dependency of current.dependencies) {
      if (!reachedFrom.has(dependency)) reachedFrom.set(dependency, current);
    }
  }
}

function cycleError(cycle: readonly DeviceNode[]): InputError {
  return new InputError(`dependency cycle: ${cycle.map((device) => device.name).join(' -> ')}`);
}
