import * as v from 'valibot';
import { check, closedObject } from '../base/check.ts';
import type { Fields, Resource } from '../base/device-types.ts';
import { InputError, messageOf } from '../base/errors.ts';
import type { BusNode } from './bus.ts';
import type { DeviceHardware } from './hardware.ts';
import type { Model } from './model.ts';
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

const address = v.pipe(v.number(), v.integer('expected a whole number'), v.minValue(0));
const resource = v.pipe(
  closedObject({
    type: v.picklist(['mem', 'io', 'irq', 'dma']),
    start: address,
    end: v.exactOptional(address),
    name: v.exactOptional(v.string()),
    index: v.exactOptional(address),
  }),
  v.check(({ start, end = start }) => end >= start, 'its end lies before its start'),
);

const isRecord = (value: unknown) => typeof value === 'object' && value !== null && !Array.isArray(value);
export const fieldsSchema = v.custom<Fields>(isRecord, (issue) => `expected an object, got ${issue.received}`);

const genericKeys = v.looseObject(
  {
    name: v.string(),
    bus: v.nullable(v.string()),
    parent: v.nullish(v.string('expected a device or its name')),
    suppliers: v.optional(v.array(v.string('expected a device or its name')), []),
    resources: v.optional(v.array(resource), []),
    platformData: v.optional(fieldsSchema, {}),
    devpath: v.optional(v.pipe(v.string(), v.startsWith('/devices/', 'must begin with /devices/'))),
    devnode: v.optional(v.string()),
    attributes: v.optional(v.record(v.string(), v.union([v.string(), v.instance(Uint8Array)])), {}),
    hardware: v.optional(
      v.custom<DeviceHardware>((value) => v.is(v.object({ open: v.function() }), value), 'is no hardware'),
    ),
  },
  (issue) => (issue.expected === 'Object' ? `expected an object, got ${issue.received}` : 'is required'),
);

const withoutBus = closedObject({ subsystem: v.optional(v.string()), modalias: v.optional(v.string()) });

/** `spec` names its parent and suppliers by strings. */
export function describeDevice(model: Model, spec: unknown): Description {
  const label = v.is(v.object({ name: v.string() }), spec) ? `device '${spec.name.slice(0, 80)}'` : 'device';
  const { name, bus, parent, suppliers, resources, platformData, devpath, devnode, attributes, hardware, ...ids } =
    check(genericKeys, spec, label);
  try {
    for (const part of devpath?.slice(1).split('/') ?? []) checkName(part, 'a part of devpath');
    for (const part of Object.keys(attributes).flatMap((file) => file.split('/'))) checkName(part, 'attribute');
    const safeName = checkName(name.replaceAll('/', '!'), 'its name');
    return {
      name: safeName,
      ...(bus === null ? identifyWithoutBus(ids) : identify(model.bus(bus), ids, safeName, resources)),
      parent: parent ?? undefined,
      suppliers: [...new Set(suppliers)],
      resources,
      platformData: structuredClone(platformData),
      devpath,
      devnode,
      attributes,
      hardware,
    };
  } catch (error) {
    throw new InputError(`${label}: ${messageOf(error)}`, { cause: error });
  }
}

function identify(bus: BusNode, ids: Fields, name: string, resources: readonly Resource[]) {
  // The fields go to a worker at each probe, so what cannot be copied is refused here.
  const fields = structuredClone(bus.type.parseDevice?.(ids, name) ?? ids);
  return { bus, subsystem: bus.name, fields, modalias: bus.type.modalias?.({ ...fields, name, resources }) };
}

function identifyWithoutBus(ids: Fields) {
  const { subsystem, modalias } = check(withoutBus, ids, 'without a bus');
  if (subsystem !== undefined) checkName(subsystem, 'subsystem');
  return { bus: undefined, subsystem, fields: {}, modalias };
}
