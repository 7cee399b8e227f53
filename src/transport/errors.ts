/** Errors as data, because a structured clone drops their `code`, and fails on some that are thrown. */
import { smallClone } from '../base/clone.ts';
import { DriverError, type ErrorDetails, reasonOf } from '../base/errors.ts';
import { isMapping } from '../base/mapping.ts';
import { builtin } from '../base/builtins.ts';

export interface WireError {
  readonly name: string;
  readonly message: string;
  readonly stack?: string | undefined;
  readonly code?: string | undefined;
  readonly details?: ErrorDetails | undefined;
  readonly cause?: { readonly error: WireError } | { readonly value: unknown } | undefined;
}

const MAX_TEXT = 1 << 16;
const MAX_CAUSES = 8;
/** For an error's details, and again for a cause that is no error. */
const MAX_DATA_BYTES = 1 << 16;
const MAX_DETAILS = 256;
const MAX_KEY = 256;
/** Keys that have a field of their own in a `WireError`. */
const NO_DETAILS = new Set(['name', 'message', 'stack', 'cause']);

export function clip(text: string, length = MAX_TEXT): string {
  return text.length <= length ? text : `${text.slice(0, length)}… (${text.length - length} more characters)`;
}

function textAt(object: object, key: string): string | undefined {
  const value: unknown = Reflect.get(object, key);
  return typeof value === 'string' ? clip(value) : undefined;
}

function packCause(cause: unknown, depth: number): WireError['cause'] {
  if (cause === undefined || depth >= MAX_CAUSES) return undefined;
  if (cause instanceof Error) return { error: packError(cause, depth + 1) };
  return smallClone(cause, { bytes: MAX_DATA_BYTES }) ?? { value: clip(builtin('util').inspect(cause)) };
}

function packDetails(thrown: object): ErrorDetails {
  // An error that is passed on, as a supplier's is, keeps the details of the error that was first thrown.
  const isPassedOn = thrown instanceof DriverError && !Object.keys(thrown).includes('details');
  const first = isPassedOn && isMapping(thrown.details) ? thrown.details : undefined;
  const name = (first && textAt(first, 'name')) ?? textAt(thrown, 'name') ?? 'Error';
  const details = new Map<string, unknown>([['name', name]]);
  const budget = { bytes: MAX_DATA_BYTES };
  const add = (from: object, key: string) => {
    try {
      const copy = key.length <= MAX_KEY && smallClone(Reflect.get(from, key), budget);
      if (copy) details.set(key, copy.value);
    } catch {
      // A getter threw, and the other fields are still worth having.
    }
  };
  for (const from of first ? [first, thrown] : [thrown]) {
    const keys = Array.isArray(from) || ArrayBuffer.isView(from) ? [] : Object.keys(from);
    for (const key of keys.slice(0, MAX_DETAILS)) {
      if (!NO_DETAILS.has(key) && !(first && from === thrown && key === 'code')) add(from, key);
    }
  }
  return Object.fromEntries(details);
}

/** Never throws, whatever `thrown` is, and returns a value that can always be sent. */
export function packError(thrown: unknown, depth = 0): WireError {
  try {
    if (typeof thrown !== 'object' || thrown === null)
      return { name: 'Error', message: clip(String(thrown)) };
    const message = textAt(thrown, 'message') ?? clip(builtin('util').inspect(thrown));
    return {
      name: textAt(thrown, 'name') ?? 'Error',
      // A refused connection to a name with two addresses has no message of its own, and `errors` does not cross.
      message: message || clip(reasonOf(thrown)),
      stack: textAt(thrown, 'stack'),
      code: textAt(thrown, 'code'),
      details: packDetails(thrown),
      cause: packCause(Reflect.get(thrown, 'cause'), depth),
    };
  } catch {
    return { name: 'Error', message: 'a value was thrown that cannot be read' };
  }
}

export function isWireError(value: unknown): value is WireError {
  if (typeof value !== 'object' || value === null) return false;
  const { name, message, stack = '', code = '', details = {}, cause }: Partial<WireError> = value;
  if (![name, message, stack, code].every((text) => typeof text === 'string')) return false;
  return isMapping(details) && (cause === undefined || 'value' in cause || isWireError(cause.error));
}

type StackMapper = (stack: string) => string;

function causeOf({ cause }: WireError, mapStack: StackMapper): ErrorOptions | undefined {
  if (!cause) return undefined;
  if ('value' in cause) return { cause: cause.value };
  const { name, message, stack, code, details = {} } = cause.error;
  const error = new Error(message, causeOf(cause.error, mapStack));
  for (const [key, value] of Object.entries(details)) {
    if (NO_DETAILS.has(key)) continue;
    Object.defineProperty(error, key, { value, configurable: true, writable: true, enumerable: true });
  }
  Object.defineProperty(error, 'name', { value: name, configurable: true, writable: true });
  if (stack !== undefined) error.stack = mapStack(stack);
  return { cause: code === undefined ? error : Object.assign(error, { code }) };
}

export function unpackError(wire: WireError, mapStack: StackMapper = (stack) => stack): DriverError {
  const { code = 'EIO', message, name, details = { name } } = wire;
  const error = new DriverError(code, message, { ...causeOf(wire, mapStack), details });
  if (wire.stack !== undefined) error.stack = mapStack(wire.stack);
  return error;
}

/** Why `what` could not be put into a frame. */
export function unsendable(what: string, thrown: unknown): DriverError {
  const { code, message } = packError(thrown);
  const text = `${what} cannot be sent: ${message}`;
  return new DriverError(code === 'EMSGSIZE' ? code : 'EINVAL', text, { cause: thrown });
}
