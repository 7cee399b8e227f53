/** Devices as a host names them: by handle, or by a string. */
import { DriverError, InputError } from '../base/errors.ts';
import { isMapping } from '../base/mapping.ts';
import { suggest } from '../base/suggest.ts';
import { addDevices, missingParentError } from '../core/model/device-add.ts';
import type { DeviceNode } from '../core/model/device.ts';
import { nodeOf } from '../core/handles.ts';
import type { Model } from '../core/model.ts';

const MAX_SUGGESTIONS = 1000;

export function addSpecs(model: Model, specs: unknown): DeviceNode[] {
  if (!Array.isArray(specs)) throw new InputError('addDevices takes a list of devices');
  return addDevices(
    model,
    specs.map((spec: unknown) => (isMapping(spec) ? withNames(model, spec) : spec)),
  );
}

function withNames(model: Model, spec: Record<string, unknown>): unknown {
  const parent = nodeOf(spec.parent);
  // Its path may be another device's by now.
  if (parent && (parent.model !== model || !parent.registered)) {
    throw missingParentError(String(spec.name), parent.name);
  }
  const suppliers: unknown = Array.isArray(spec.suppliers)
    ? spec.suppliers.map((supplier: unknown) => nodeOf(supplier)?.qualifiedName ?? supplier)
    : spec.suppliers;
  return { ...spec, parent: parent?.path ?? spec.parent, suppliers };
}

export function deviceNamed(model: Model, name: string): DeviceNode {
  if (typeof name !== 'string') throw new InputError("a device's name must be a string");
  const device = model.devices.find(name);
  if (device) return device;
  const names = [...model.devices.all].slice(0, MAX_SUGGESTIONS).map((other) => other.name);
  throw new DriverError('ENODEV', `there is no device '${name}'${suggest(name, names)}`);
}
