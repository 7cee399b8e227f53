import * as v from 'valibot';
import { DriverError } from '../../base/errors.ts';
import { checkShape } from '../../input/shape.ts';
import type { Model } from '../model.ts';
import { BusLock } from './bus-lock.ts';
import type { BusType } from './bus-type.ts';
import type { DeviceNode } from './device.ts';
import type { DriverNode } from './driver.ts';
import { checkName } from './names.ts';
import { sendUevent } from './uevent.ts';

export class BusNode {
  readonly type: BusType;
  readonly name: string;
  readonly lock: BusLock;
  /** In registration order. Only `Registry` writes it. */
  readonly devices = new Map<string, DeviceNode>();
  /** In registration order. Only `DriverNode` writes these two. */
  readonly drivers = new Map<string, DriverNode>();
  /** Names of drivers whose `init` is running: taken, though not registered yet. */
  readonly reservedNames = new Set<string>();

  constructor(type: BusType) {
    this.type = type;
    this.name = type.name;
    this.lock = new BusLock(type);
  }

  get path(): string {
    return `/bus/${this.name}`;
  }
}

const rule = v.optional(v.function('must be a function'));

/** Loose, since a bus type may be an object with state of its own. */
const busType = v.looseObject({
  name: v.string(),
  serial: v.optional(v.boolean()),
  match: rule,
  modalias: rule,
  aliases: rule,
  parseDevice: rule,
  parseId: rule,
  uevent: rule,
  attributes: rule,
  rootFolder: rule,
});

export function busRegister(model: Model, type: BusType): BusNode {
  model.assertOpen();
  const name = checkName(checkShape(busType, type, 'bus').name, "a bus's name");
  if (model.buses.has(name)) throw new DriverError('EEXIST', `a bus named '${name}' is already registered`);
  const bus = new BusNode(type);
  model.buses.set(name, bus);
  sendUevent(model, 'add', bus.path, 'bus');
  return bus;
}
