import * as v from 'valibot';
import { clone } from '../../base/clone.ts';
import type { Fields, Resource } from '../../base/device-types.ts';
import { InputError, messageOf } from '../../base/errors.ts';
import { isMapping } from '../../base/mapping.ts';
import { suggest } from '../../base/suggest.ts';
import { checkShape, described, quoted, ShapeError } from '../../input/shape.ts';
import type { BusNode } from './bus.ts';
import type { DeviceNode } from './device.ts';
import type { DeviceHardware } from '../hardware.ts';
import type { Model } from '../model.ts';
import { checkName } from './names.ts';

/** A device spec, checked and copied, so that its author can no longer change it. */
export interface Description {
  readonly name: string;
  readonly bus: BusNode | undefined;
  readonly subsystem: string | undefined;
  readonly fields: Fields;
  readonly modalias: string | undefined;
  readonly parent: string | undefined;
  readonly suppliers: readonly string[];
  readonly resources: readonly Resource[];
  readonly platformData: Fields;
  readonly devpath: string | undefined;
  readonly devnode: string | undefined;
  readonly attributes: Readonly<Record<string, string | Uint8Array>>;
  readonly hardware: DeviceHardware | undefined;
}

const wholeNumber = v.pipe(v.number(), v.integer(), v.minValue(0));

export function resourceSchema(address: v.GenericSchema<unknown, number>) {
  return v.pipe(
    v.strictObject({
      type: v.picklist(['mem', 'io', 'irq', 'dma']),
      start: address,
      end: v.exactOptional(address),
      name: v.exactOptional(v.string()),
      index: v.exactOptional(wholeNumber),
    }),
    v.check(({ start, end = start }) => end >= start, 'ends before it starts'),
  );
}

export const fieldsSchema = v.custom<Fields>(
  isMapping,
  ({ input }) => `must be a mapping, not ${described(input)}`,
);

const reference = v.string('must be a device or its name');
const genericKeys = v.looseObject({
  name: v.string(),
  bus: v.nullable(v.string()),
  parent: v.nullish(reference),
  suppliers: v.optional(v.array(reference), []),
  resources: v.optional(v.array(resourceSchema(wholeNumber)), []),
  platformData: v.optional(fieldsSchema, {}),
  devpath: v.optional(v.pipe(v.string(), v.startsWith('/devices/', 'must begin with /devices/'))),
  devnode: v.optional(v.string()),
  attributes: v.optional(v.record(v.string(), v.union([v.string(), v.instance(Uint8Array)])), {}),
  hardware: v.optional(
    v.custom<DeviceHardware>(
      (value) => isMapping(value) && typeof value.open === 'function',
      'must be simulated hardware',
    ),
  ),
});

const withoutBus = v.strictObject({ subsystem: v.optional(v.string()), modalias: v.optional(v.string()) });

/** `spec` names its parent and suppliers by strings. A driver's child names no parent: it has `owner`. */
export function describeDevice(model: Model, spec: unknown, owner?: DeviceNode): Description {
  const label = isMapping(spec) && typeof spec.name === 'string' ? `device ${quoted(spec.name)}` : 'device';
  const {
    name,
    bus,
    parent,
    suppliers,
    resources,
    platformData,
    devpath,
    devnode,
    attributes,
    hardware,
    ...ids
  } = checkShape(genericKeys, spec, label);
  const ancestorIds = (wanted: string) => {
    let above = owner ?? (typeof parent === 'string' ? model.devices.find(parent) : undefined);
    while (above && above.spec.bus?.name !== wanted) above = above.parent;
    return above?.spec.fields;
  };
  const identify = (bus: BusNode, name: string) => {
    // The fields go to a worker at each probe, so what cannot be copied is refused here.
    const fields = clone(bus.type.parseDevice?.(ids, name, ancestorIds) ?? ids);
    return {
      bus,
      subsystem: bus.name,
      fields,
      modalias: bus.type.modalias?.({ ...fields, name, resources }),
    };
  };
  try {
    for (const part of devpath?.slice(1).split('/') ?? []) checkName(part, 'a part of devpath');
    for (const part of Object.keys(attributes).flatMap((file) => file.split('/')))
      checkName(part, 'attribute');
    const safeName = checkName(name.replaceAll('/', '!'), 'its name');
    return {
      name: safeName,
      ...(bus === null ? identifyWithoutBus(ids) : identify(model.bus(bus), safeName)),
      parent: parent ?? undefined,
      suppliers: [...new Set(suppliers)],
      resources,
      ...clone({ platformData }),
      devpath,
      devnode,
      attributes,
      hardware,
    };
  } catch (error) {
    throw new InputError(`${label}: ${complaintOf(error)}`, { cause: error });
  }
}

/** A bus suggests only its own keys, so a slip in one that every device has is worded here. */
function complaintOf(error: unknown): string {
  const unknown = error instanceof ShapeError ? error.problems.find(({ inKey }) => inKey) : undefined;
  if (!unknown || unknown.message.endsWith('?')) return messageOf(error);
  const key = String(unknown.path.at(-1));
  const hint = suggest(key, Object.keys(genericKeys.entries));
  return hint.endsWith('?') ? `unknown key ${quoted(key)}${hint}` : messageOf(error);
}

function identifyWithoutBus(ids: Fields) {
  const { subsystem, modalias } = checkShape(withoutBus, ids, 'without a bus');
  if (subsystem !== undefined) checkName(subsystem, 'subsystem');
  return { bus: undefined, subsystem, fields: {}, modalias };
}
