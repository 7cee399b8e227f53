import * as v from 'valibot';
import { DriverError } from '../../base/errors.ts';
import { checkShape } from '../../input/shape.ts';
import { BusNode } from './bus.ts';
import type { BusType } from './bus-type.ts';
import type { Model } from '../model.ts';
import { checkName } from './names.ts';
import { sendUevent } from './uevent.ts';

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

export function registerBus(model: Model, type: BusType): BusNode {
  model.assertOpen();
  const name = checkName(checkShape(busType, type, 'bus').name, "a bus's name");
  if (model.buses.has(name)) throw new DriverError('EEXIST', `a bus named '${name}' is already registered`);
  const bus = new BusNode(type);
  model.buses.set(name, bus);
  sendUevent(model, 'add', bus.path, 'bus');
  return bus;
}
