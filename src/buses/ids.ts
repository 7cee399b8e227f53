/** What the buses share: hexadecimal IDs, and the parts of modaliases and their patterns. */
import * as v from 'valibot';
import { described } from '../input/shape.ts';

const HEX_TEXT = /^(?:0[xX])?[0-9a-fA-F]+$/;

function valueOf(id: number | string): number {
  if (typeof id === 'number') return id;
  return HEX_TEXT.test(id) ? Number.parseInt(id, 16) : Number.NaN;
}

/** An ID of so many hexadecimal digits: a number, or text such as `8086` or `0x8086`. */
export function hexId(digits: number) {
  const max = 16 ** digits - 1;
  const complaint = ({ input }: { input: unknown }) =>
    `must be a hexadecimal ID from 0x0 to 0x${max.toString(16)}, not ${described(input)}`;
  const inRange = (id: number) => Number.isInteger(id) && id >= 0 && id <= max;
  return v.pipe(
    v.union([v.number(), v.string()], complaint),
    v.metadata({ hexDigits: digits }),
    v.check((id) => inRange(valueOf(id)), complaint),
    v.transform(valueOf),
  );
}

/** The width of the ID that `schema` reads; `undefined` when it reads something else. */
export function hexDigitsOf(schema: v.GenericSchema): number | undefined {
  const inner = 'wrapped' in schema ? schema.wrapped : schema;
  // SAFETY: what an optional schema wraps is a schema.
  const { hexDigits }: Record<string, unknown> = v.getMetadata(inner as v.GenericSchema);
  return typeof hexDigits === 'number' ? hexDigits : undefined;
}

export const nonEmptyText = v.pipe(v.string(), v.nonEmpty());

/** One text or a list of them, as a list. */
export const textList = v.pipe(
  v.union([nonEmptyText, v.array(nonEmptyText)]),
  v.transform((value) => [value].flat()),
);

export const driverData = v.optional(v.unknown());

/** `%0Nx` */
export function hex(value: number, digits: number): string {
  return value.toString(16).padStart(digits, '0');
}

/** `%0NX` in a modalias; in a pattern, `*` for a field that matches anything. */
export function aliasField(value: number | undefined, digits: number): string {
  return value === undefined ? '*' : hex(value, digits).toUpperCase();
}

/**
 * A name as it stands in both a modalias and a pattern. A stray bracket would make a modalias match
 * nothing, and white space would split a line of an alias file.
 */
export function aliasText(name: string): string {
  return name.replace(/[\s\p{Cc}\p{Cs}*?[\]\\]/gu, '_');
}

/** Whether a device's field satisfies an entry's, which matches anything when omitted. */
export function allows<T>(wanted: T | undefined, actual: T | undefined): boolean {
  return wanted === undefined || wanted === actual;
}

/** The leading 32-bit numbers of `text`, as `sscanf` reads them with up to `most` of `%x`. */
export function scanHex(text: string, most: number): number[] {
  const fields = [...text.matchAll(/\s*(?:0x)?([0-9a-f]+)/giy)].slice(0, most);
  return fields.map(([, digits = '']) => Number.parseInt(digits.slice(-8), 16));
}

/** The type of `object` once `withoutUndefined` has been over it. */
type Defined<T> = { [Key in keyof T]: Exclude<T[Key], undefined> };

export function withoutUndefined<T extends object>(object: T): Defined<T> {
  // SAFETY: every entry whose value is undefined is dropped.
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as Defined<T>;
}
