/** The devices that a driver adds under one that it is bound to, and their fate in a restart. */
import { isDeepStrictEqual } from 'node:util';
import { serialize } from 'node:v8';
import { pack } from '../../base/clone.ts';
import { DriverError, InputError, messageOf } from '../../base/errors.ts';
import { announceDevice } from '../model/add-device.ts';
import type { Attachment, Binding } from './binding.ts';
import { DeviceNode, qualifiedName } from '../model/device.ts';
import { type Description, describeDevice } from '../model/device-spec.ts';
import { removeDevice } from './unbind.ts';

/** Per driver. */
export const MAX_CHILDREN = 4096;
const MAX_SPEC_BYTES = 16 * 1024;
/** Bounds the depth of a driver that binds its own children and adds more. */
const MAX_PATH_LENGTH = 4096;
/** Keys of a device spec that would let a driver reach outside its own device. */
const HOST_ONLY_KEYS = ['parent', 'devpath', 'devnode', 'attributes', 'hardware'];

export async function addChild(attachment: Attachment, spec: unknown): Promise<string> {
  const { binding, orphans } = attachment;
  const description = describeChild(binding, spec);
  const earlier = childNamed(binding, description.name);
  if (earlier && orphans.delete(earlier)) {
    if (!earlier.removal && isSameChild(earlier.spec, description)) return description.name;
    // The old one cannot be removed from inside this probe, which holds the bus's rwsem.
    attachment.replacements.push(description);
    return description.name;
  }
  if (earlier?.removal) {
    if (attachment.heldBuses.length > 0) return replaceLater(attachment, description, earlier.removal);
    await earlier.removal;
  }
  if (!attachment.attached) throw goneError(binding);
  registerChild(binding, description);
  return description.name;
}

/** The old child's `remove` may need the rwsem that is held for the callback that asks. */
function replaceLater(attachment: Attachment, description: Description, removal: Promise<void>): string {
  const { replacements, binding } = attachment;
  const { name } = description;
  if (replacements.some((other) => other.name === name))
    throw new DriverError('EEXIST', `a child named '${name}' has been added already`);
  replacements.push(description);
  binding.device.model.background(removal.then(() => registerReplacement(attachment, description)));
  return name;
}

function registerReplacement(attachment: Attachment, description: Description): void {
  const { binding, replacements } = attachment;
  const at = replacements.indexOf(description);
  // The driver may have removed it meanwhile.
  if (at === -1 || !attachment.attached || binding.teardown) return;
  replacements.splice(at, 1);
  try {
    registerChild(binding, description);
  } catch (error) {
    const { device, driver } = binding;
    device.model.log('warn', `a child did not come back: ${messageOf(error)}`, driver, device);
  }
}

export async function removeChild(attachment: Attachment, name: string): Promise<void> {
  const { children, teardown } = attachment.binding;
  // This is a reload, and the successor's probe decides which children stay.
  if (attachment.callback === 'remove' && !teardown) return;
  const waiting = attachment.replacements.findIndex((description) => description.name === name);
  if (waiting !== -1) attachment.replacements.splice(waiting, 1);
  const child = childNamed(attachment.binding, name);
  if (!child) return;
  const removal = removeDevice(child).then(() => {
    if (children.get(child.qualifiedName) === child) children.delete(child.qualifiedName);
  });
  // The child's `remove` may need the rwsem that is held for a running callback.
  if (attachment.heldBuses.length > 0) child.model.background(removal);
  else await removal;
}

/** After a recovery's probe: removes the children that it did not add again. The caller holds no lock. */
export async function reclaimChildren(attachment: Attachment): Promise<void> {
  const { binding, orphans, replacements } = attachment;
  const waiting = [...replacements];
  const replaced = waiting.flatMap(({ name }) => childNamed(binding, name) ?? []);
  const leaving = [...orphans, ...replaced];
  orphans.clear();
  await Promise.all(leaving.map((child) => removeDevice(child)));
  for (const description of waiting) registerReplacement(attachment, description);
}

/** Children on different buses share one folder, so a name alone tells them apart. */
function childNamed(binding: Binding, name: string): DeviceNode | undefined {
  const { model, path } = binding.device;
  const child = model.devices.find(`${path}/${name}`);
  return child?.owner === binding ? child : undefined;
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

function registerChild(binding: Binding, description: Description): void {
  const { device: parent, driver, children } = binding;
  if (binding.teardown) throw goneError(binding);
  if (driver.childCount >= MAX_CHILDREN) {
    throw new DriverError('ENOSPC', `driver '${driver.name}' already has ${MAX_CHILDREN} child devices`);
  }
  if (parent.path.length + description.name.length >= MAX_PATH_LENGTH) {
    throw new DriverError('ENAMETOOLONG', `child '${description.name}' is nested too deep`);
  }
  const key = qualifiedName(description);
  const child = new DeviceNode(parent.model, description, parent, binding, children.get(key)?.seat);
  parent.model.devices.insert(child);
  child.seat.node = child;
  children.set(key, child);
  driver.childCount++;
  forgetOldSeats(children);
  announceDevice(child);
}

/** A driver that names its children anew in each generation must not grow the host. */
function forgetOldSeats(children: Map<string, DeviceNode>): void {
  if (children.size <= 2 * MAX_CHILDREN) return;
  for (const [key, child] of children) if (!child.registered) children.delete(key);
}

function goneError({ device }: Binding): DriverError {
  return new DriverError('ENODEV', `device '${device.name}' is being unbound`);
}
