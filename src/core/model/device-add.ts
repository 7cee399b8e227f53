import { DriverError } from '../../base/errors.ts';
import { DeviceNode } from './device.ts';
import { type Description, describeDevice } from './device-spec.ts';
import type { Model } from '../model.ts';
import { sendDeviceUevent } from './uevent.ts';

/** Registers all of `specs` or none. Nothing is announced or probed until all are in. */
export function addDevices(model: Model, specs: readonly unknown[]): DeviceNode[] {
  model.assertOpen();
  const added: DeviceNode[] = [];
  try {
    for (const spec of specs) {
      const description = describeDevice(model, spec);
      const device = new DeviceNode(model, description, parentOf(model, description));
      model.devices.insert(device);
      added.push(device);
    }
  } catch (error) {
    for (const device of added.reverse()) model.devices.delete(device);
    throw error;
  }
  for (const device of added) announceDevice(device);
  return added;
}

function parentOf(model: Model, { name, parent }: Description): DeviceNode | undefined {
  if (parent === undefined) return undefined;
  const device = model.devices.find(parent);
  if (device && !device.removal) return device;
  throw missingParentError(name, parent);
}

export function missingParentError(name: string, parent: string): DriverError {
  return new DriverError('ENODEV', `device '${name}': its parent '${parent}' is not registered`);
}

export function announceDevice(device: DeviceNode): void {
  sendDeviceUevent(device, 'add');
  device.model.changes.emit('added', device);
  device.model.prober.autoprobe(device);
}
