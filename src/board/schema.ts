/** The shape of a board file. `schema/board.schema.json` is generated from these. */
import * as v from 'valibot';
import { nonEmptyText, textList } from '../buses/ids.ts';
import { deviceFields } from '../buses/index.ts';
import { fieldsSchema, resourceSchema } from '../core/model/device-spec.ts';
import { described } from '../input/shape.ts';
import { autoloadSpecSchema, driverOptionsSchema } from '../runtime/driver-options.ts';

export const BOARD_VERSION = 1;

/** JSON has no hexadecimal, so an address may also be text. */
const address = v.pipe(
  v.union([
    v.number(),
    v.pipe(v.string(), v.regex(/^0[xX][0-9a-fA-F]+$/, "must be a number, or text such as '0x1000'")),
  ]),
  v.transform(Number),
  v.safeInteger(),
  v.minValue(0),
);

export const anyDevice = v.looseObject({ bus: v.picklist([...deviceFields.keys()]) });

export const deviceSchemas = new Map(
  [...deviceFields].map(([bus, fields]) => [
    bus,
    v.strictObject({
      bus: v.literal(bus),
      name: nonEmptyText,
      parent: v.nullish(nonEmptyText),
      suppliers: v.nullish(textList),
      resources: v.nullish(v.array(resourceSchema(address))),
      platformData: v.nullish(fieldsSchema),
      devnode: v.nullish(nonEmptyText),
      attributes: v.nullish(v.record(v.string(), v.string())),
      ...fields,
    }),
  ]),
);

export const driverSchema = v.union([
  nonEmptyText,
  v.strictObject({ module: nonEmptyText, ...driverOptionsSchema.entries }),
]);

export const autoloadSchema = v.union([nonEmptyText, autoloadSpecSchema]);

export const versionSchema = v.literal(BOARD_VERSION, ({ input }) =>
  typeof input === 'number' && input > BOARD_VERSION
    ? `is ${input}, but this drivercore reads boards up to version ${BOARD_VERSION}; upgrade it`
    : `must be ${BOARD_VERSION}, not ${described(input)}`,
);

/** The top level, around the schemas of its entries. */
export function boardSchema(entries: Record<'driver' | 'device' | 'source' | 'autoload', v.GenericSchema>) {
  return v.strictObject({
    $schema: v.optional(v.string()),
    version: v.optional(versionSchema),
    drivers: v.nullish(v.array(entries.driver)),
    devices: v.nullish(v.array(entries.device)),
    sources: v.nullish(v.array(entries.source)),
    autoload: v.nullish(entries.autoload),
  });
}
