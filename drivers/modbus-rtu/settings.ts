/** The driver's `params`, and the arguments of its ops. */
import { DriverError } from 'drivercore/driver';
import * as v from 'valibot';

function integer(min: number, max: number) {
  const message = ({ received }: { received: string }) =>
    `must be a whole number from ${min} to ${max}, not ${received}`;
  return v.pipe(v.number(message), v.integer(message), v.minValue(min, message), v.maxValue(max, message));
}

function mapping<Entries extends v.ObjectEntries>(entries: Entries) {
  return v.strictObject(entries, ({ expected, received }) => {
    if (expected === 'never') return `is an unknown key; known: ${Object.keys(entries).join(', ')}`;
    return expected === 'Object' ? `must be a mapping, not ${received}` : 'is missing';
  });
}

const word = integer(0, 0xffff);
const unit = integer(1, 247);
const table = v.picklist(['holding', 'input', 'coil', 'discrete']);
const usbId = v.pipe(
  v.union([v.number(), v.string()]),
  v.transform((id) => (typeof id === 'string' ? Number(`0x${id.replace(/^0x/i, '')}`) : id)),
  word,
);

const register = v.pipe(
  mapping({
    name: v.pipe(v.string(), v.nonEmpty('must not be empty')),
    address: word,
    table: v.optional(table, 'holding'),
    type: v.optional(v.picklist(['uint16', 'int16', 'uint32', 'int32', 'float32']), 'uint16'),
    wordOrder: v.optional(v.picklist(['big', 'little']), 'big'),
    scale: v.optional(v.pipe(v.number(), v.finite()), 1),
    offset: v.optional(v.pipe(v.number(), v.finite()), 0),
    unit: v.optional(unit),
  }),
  v.check((it) => it.address < 0xffff || it.type.endsWith('16'), 'reaches past the last address'),
);

const port = v.lazy((input) =>
  typeof input === 'string' ? v.string() : mapping({ idVendor: usbId, idProduct: v.optional(usbId) }),
);

const settings = mapping({
  ports: v.optional(v.array(port)),
  waitForPort: v.optional(v.boolean(), false),
  baud: v.optional(integer(50, 12_000_000), 9600),
  parity: v.optional(v.picklist(['none', 'even', 'odd']), 'none'),
  stopBits: v.optional(v.picklist([1, 2]), 1),
  unit: v.optional(unit, 1),
  intervalMs: v.optional(integer(1, 86_400_000), 1000),
  replyMs: v.optional(integer(1, 60_000), 500),
  registers: v.optional(
    v.pipe(
      v.array(register),
      v.checkItems(
        ({ name }, index, all) => all.findIndex((other) => other.name === name) === index,
        'has the name of an earlier one',
      ),
    ),
    [],
  ),
});

const readArguments = mapping({
  address: word,
  count: v.optional(integer(1, 125), 1),
  table: v.optional(table, 'holding'),
  unit: v.optional(unit),
});

const writeArguments = mapping({
  address: word,
  values: v.pipe(v.array(word), v.minLength(1), v.maxLength(123)),
  unit: v.optional(unit),
});

export type Settings = v.InferOutput<typeof settings>;
export type Register = v.InferOutput<typeof register>;
export type Table = v.InferOutput<typeof table>;
export type ReadArguments = v.InferInput<typeof readArguments>;
export type WriteArguments = v.InferInput<typeof writeArguments>;

function checker<Schema extends v.GenericSchema>(schema: Schema) {
  return (input: unknown, subject: string): v.InferOutput<Schema> => {
    const result = v.safeParse(schema, input, {
      abortEarly: true,
      message: ({ expected, received }) => `must be ${expected ?? 'finite'}, not ${received}`,
    });
    if (result.success) return result.output;
    const [issue] = result.issues;
    const key = v.getDotPath(issue);
    throw new DriverError('EINVAL', `${subject}${key ? `.${key}` : ''} ${issue.message}`);
  };
}

export const checkSettings = checker(settings);
export const checkRead = checker(readArguments);
export const checkWrite = checker(writeArguments);
