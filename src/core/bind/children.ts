/**
 * The devices that a driver adds under one that it is bound to.
 *
 * They stay registered through a restart. Until the new probe has run they are orphans: one that it adds again
 * unchanged is kept as it is, and the rest are removed afterwards. Removing a child runs a callback, which needs a bus's
 * rwsem, so a request made while one may be held never waits for a removal. A child that is to take the place of one
 * that is still there is noted as a replacement, and registered once the old one has gone.
 */
import { isDeepStrictEqual } from 'node:util';
import { serialize } from 'node:v8';
import { pack } from '../../base/clone.ts';
import { DriverError, InputError, messageOf } from '../../base/errors.ts';
import { DeviceNode, qualifiedName } from '../model/device.ts';
import { announceDevice } from '../model/device-add.ts';
import { type Description, describeDevice } from '../model/device-spec.ts';
import type { Attachment } from './attachment.ts';
import type { Binding } from './binding.ts';

const MAX_SPEC_BYTES = 16 * 1024;
/** Bounds the depth of a driver that binds its own children and adds more. */
const MAX_PATH_LENGTH = 4096;
/** Keys of a device spec that would let a driver reach outside its own device. */
const HOST_ONLY_KEYS = ['parent', 'devpath', 'devnode', 'attributes', 'hardware'];

/** The children of one attachment. */
export class Children {
  readonly #attachment: Attachment;
  readonly #binding: Binding;
  readonly #orphans: Set<DeviceNode>;
  readonly #replacements: Description[] = [];

  constructor(attachment: Attachment) {
    this.#attachment = attachment;
    this.#binding = attachment.binding;
    this.#orphans = new Set([...this.#known.values()].filter((child) => child.registered));
  }

  get #known(): Map<string, DeviceNode> {
    return this.#binding.saved.children;
  }

  async add(spec: unknown): Promise<string> {
    const description = describeChild(this.#binding, spec);
    const { name } = description;
    const earlier = this.#named(name);
    if (earlier && this.#orphans.delete(earlier)) {
      if (earlier.removal || !isSameChild(earlier.spec, description)) this.#replacements.push(description);
      return name;
    }
    if (earlier?.removal && this.#mayHoldLock) {
      if (this.#replacements.some((other) => other.name === name))
        throw new DriverError('EEXIST', `a child named '${name}' has been added already`);
      this.#replacements.push(description);
      earlier.model.background(earlier.removal.then(() => this.#registerReplacement(description)));
      return name;
    }
    if (earlier?.removal) await earlier.removal;
    if (!this.#attachment.attached) throw goneError(this.#binding);
    this.#register(description);
    return name;
  }

  async remove(name: string): Promise<void> {
    // A `remove` callback with no unbind is a reload, and the successor's probe decides which children stay.
    if (this.#attachment.callback === 'remove' && !this.#binding.teardown) return;
    const waiting = this.#replacements.findIndex((description) => description.name === name);
    if (waiting !== -1) this.#replacements.splice(waiting, 1);
    const child = this.#named(name);
    if (!child) return;
    const removal = child.unregister().then(() => {
      if (this.#known.get(child.qualifiedName) === child) this.#known.delete(child.qualifiedName);
    });
    if (this.#mayHoldLock) child.model.background(removal);
    else await removal;
  }

  /** After a recovery's probe: removes the children that it did not add again. The caller holds no lock. */
  async removeOrphans(): Promise<void> {
    const waiting = [...this.#replacements];
    const leaving = [...this.#orphans, ...waiting.flatMap(({ name }) => this.#named(name) ?? [])];
    this.#orphans.clear();
    await Promise.all(leaving.map((child) => child.unregister()));
    for (const description of waiting) this.#registerReplacement(description);
  }

  get #mayHoldLock(): boolean {
    return this.#attachment.heldLocks.all.length > 0;
  }

  /** Children on different buses share one folder, so a name alone tells them apart. */
  #named(name: string): DeviceNode | undefined {
    const { model, path } = this.#binding.device;
    const child = model.devices.find(`${path}/${name}`);
    return child?.owner === this.#binding ? child : undefined;
  }

  #registerReplacement(description: Description): void {
    const at = this.#replacements.indexOf(description);
    // The driver may have removed it meanwhile.
    if (at === -1 || !this.#attachment.attached || this.#binding.teardown) return;
    this.#replacements.splice(at, 1);
    try {
      this.#register(description);
    } catch (error) {
      const { device, driver } = this.#binding;
      device.model.log('warn', `a child did not come back: ${messageOf(error)}`, driver, device);
    }
  }

  #register(description: Description): void {
    const [binding, known] = [this.#binding, this.#known];
    const { device: parent, driver } = binding;
    const { childQuota: quota } = driver;
    if (binding.teardown) throw goneError(binding);
    if (!quota.fits(1)) {
      throw new DriverError('ENOSPC', `driver '${driver.name}' already has ${quota.limit} child devices`);
    }
    if (parent.path.length + description.name.length >= MAX_PATH_LENGTH) {
      throw new DriverError('ENAMETOOLONG', `child '${description.name}' is nested too deep`);
    }
    const key = qualifiedName(description);
    const child = new DeviceNode(parent.model, description, parent, binding, known.get(key)?.slot);
    parent.model.devices.insert(child);
    child.slot.pointTo(child);
    known.set(key, child);
    quota.charge(1);
    // A driver that names its children anew in each generation must not grow the host.
    if (known.size > 2 * quota.limit) {
      for (const [name, old] of known) if (!old.registered) known.delete(name);
    }
    announceDevice(child);
  }
}

function describeChild(binding: Binding, spec: unknown): Description {
  if (binding.teardown) throw goneError(binding);
  if (serialize(pack(spec).parcel).length > MAX_SPEC_BYTES) {
    throw new DriverError('E2BIG', `a child's description may take ${MAX_SPEC_BYTES} bytes at most`);
  }
  const forbidden = HOST_ONLY_KEYS.find((key) => typeof spec === 'object' && spec !== null && key in spec);
  if (forbidden) throw new InputError(`addChild: a driver cannot set '${forbidden}'`);
  return describeDevice(binding.device.model, spec, binding.device);
}

function isSameChild(a: Description, b: Description): boolean {
  return a.bus === b.bus && isDeepStrictEqual({ ...a, bus: undefined }, { ...b, bus: undefined });
}

function goneError({ device }: Binding): DriverError {
  return new DriverError('ENODEV', `device '${device.name}' is being unbound`);
}
