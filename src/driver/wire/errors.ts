/** Errors as data, because a structured clone drops their `code`. */
import { DriverError } from '../../base/errors.ts';
import { builtin } from './builtins.ts';

export interface WireError {
  readonly name: string;
  readonly message: string;
  readonly stack?: string | undefined;
  readonly code?: string | undefined;
  readonly cause?: { readonly error: WireError } | { readonly value: unknown } | undefined;
}

const MAX_TEXT = 1 << 16;
const MAX_CAUSES = 8;
/** Also too few for a nesting that the receiver's stack could not take. */
const MAX_CAUSE_BYTES = 4096;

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
  try {
    if (builtin('v8').serialize(cause).length <= MAX_CAUSE_BYTES) return { value: structuredClone(cause) };
  } catch {
    // It is described instead.
  }
  return { value: clip(builtin('util').inspect(cause)) };
}

/** It never throws, whatever was thrown, and its result can always be sent. */
export function packError(thrown: unknown, depth = 0): WireError {
  try {
    if (typeof thrown !== 'object' || thrown === null)
      return { name: 'Error', message: clip(String(thrown)) };
    return {
      name: textAt(thrown, 'name') ?? 'Error',
      message: textAt(thrown, 'message') ?? clip(builtin('util').inspect(thrown)),
      stack: textAt(thrown, 'stack'),
      code: textAt(thrown, 'code'),
      cause: packCause(Reflect.get(thrown, 'cause'), depth),
    };
  } catch {
    return { name: 'Error', message: 'a value was thrown that cannot be read' };
  }
}

export function isWireError(value: unknown): value is WireError {
  if (typeof value !== 'object' || value === null) return false;
  const { name, message, stack = '', code = '', cause }: Partial<WireError> = value;
  if (![name, message, stack, code].every((text) => typeof text === 'string')) return false;
  return cause === undefined || 'value' in cause || isWireError(cause.error);
}

type StackMapper = (stack: string) => string;

function causeOf({ cause }: WireError, mapStack: StackMapper): ErrorOptions | undefined {
  if (!cause) return undefined;
  if ('value' in cause) return { cause: cause.value };
  const { name, message, stack, code } = cause.error;
  const error = new Error(message, causeOf(cause.error, mapStack));
  Object.defineProperty(error, 'name', { value: name, configurable: true, writable: true });
  if (stack !== undefined) error.stack = mapStack(stack);
  return { cause: code === undefined ? error : Object.assign(error, { code }) };
}

export function unpackError(wire: WireError, mapStack: StackMapper = (stack) => stack): DriverError {
  const error = new DriverError(wire.code ?? 'EIO', wire.message, causeOf(wire, mapStack));
  if (wire.stack !== undefined) error.stack = mapStack(wire.stack);
  return error;
}

/** Why `what` could not be put into a frame. */
export function unsendable(what: string, thrown: unknown): DriverError {
  const { code, message } = packError(thrown);
  const text = `${what} cannot be sent: ${message}`;
  return new DriverError(code === 'EMSGSIZE' ? code : 'EINVAL', text, { cause: thrown });
}
