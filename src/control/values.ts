/** Ops and events carry whatever structured clone does; a shell has only JSON. */
import { types } from 'node:util';
import { DriverError, InputError } from '../base/errors.ts';
import { kindOf, nameOf } from '../base/object-kind.ts';
import { exactInteger, parseJson } from '../input/json.ts';

const MAX_PARTS = 1_000_000;
const MAX_CHARACTERS = 32 << 20;
const MAX_DEPTH = 200;

function refuse(name: string): never {
  throw new DriverError('EINVAL', `${name} cannot be shown as JSON`);
}

/**
 * Bytes become `{ $bytes: HEX }`, a bigint `{ $bigint: DIGITS }`, a Map or a Set an array. `opaque` is given
 * the name of what has no such form, as a `Blob` has none.
 */
export function toJson(root: unknown, opaque: (name: string) => string = refuse): unknown {
  const ancestors = new Set<object>();
  let parts = 0;
  let characters = 0;

  // A value that is small as a graph can be huge as a tree, so each visit is charged.
  function charge(length: number): void {
    characters += length;
    if (++parts > MAX_PARTS || characters > MAX_CHARACTERS || ancestors.size > MAX_DEPTH) {
      throw new DriverError('E2BIG', 'the value is too large to show as JSON');
    }
  }

  function convertObject(value: object): unknown {
    if (types.isAnyArrayBuffer(value)) return convertObject(new Uint8Array(value));
    if (ArrayBuffer.isView(value) && (types.isUint8Array(value) || !types.isTypedArray(value))) {
      charge(value.byteLength * 2);
      return { $bytes: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('hex') };
    }
    if (types.isDate(value)) return value.toJSON();
    if (types.isRegExp(value)) return convert(String(value));
    if (value instanceof Error)
      return convert({
        name: value.name,
        message: value.message,
        ...Object.fromEntries(Object.entries(value)),
      });
    if (types.isBoxedPrimitive(value)) return convert(value.valueOf());
    if (Array.isArray(value) || types.isTypedArray(value) || types.isMap(value) || types.isSet(value)) {
      return Array.from<unknown, unknown>(value, convert);
    }
    if (kindOf(value) !== 'fields') return opaque(nameOf(value));
    return Object.fromEntries(Object.entries(value).map(([key, field]) => [convert(key), convert(field)]));
  }

  function convert(value: unknown): unknown {
    charge(typeof value === 'string' ? value.length : 0);
    if (typeof value === 'bigint') return { $bigint: convert(String(value)) };
    if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
    if (typeof value !== 'object' || value === null) return value ?? null;
    if (ancestors.has(value)) return '[circular]';
    ancestors.add(value);
    const converted = convertObject(value);
    ancestors.delete(value);
    return converted;
  }

  return convert(root);
}

function revive(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if ('$bytes' in value) {
    const digits = value.$bytes;
    if (typeof digits === 'string' && digits.length % 2 === 0 && /^[\da-f]*$/i.test(digits)) {
      return new Uint8Array(Buffer.from(digits, 'hex'));
    }
    throw new InputError('$bytes takes a string of pairs of hex digits');
  }
  if ('$bigint' in value) {
    if (typeof value.$bigint === 'string' && /^-?\d{1,1000}$/.test(value.$bigint))
      return BigInt(value.$bigint);
    throw new InputError('$bigint takes a string of up to 1000 digits');
  }
  return value;
}

/** A word typed in a shell: JSON or a `0x` number if it is one, and otherwise the word itself. */
export function parseValue(word: string): unknown {
  if (/^0x[\da-f]+$/i.test(word)) return exactInteger(BigInt(word));
  try {
    return parseJson(word, revive);
  } catch (error) {
    if (error instanceof InputError) throw error;
    if (/^\s*[[{]/.test(word))
      throw new InputError(`'${word.slice(0, 80)}' is not valid JSON`, { cause: error });
    return word;
  }
}
