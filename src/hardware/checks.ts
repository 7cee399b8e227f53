/** The arguments of a request come from a driver's worker, and may be anything. */
import { DriverError } from '../base/errors.ts';
import { hex, type Width } from './pci.ts';

function shown(value: unknown): string {
  return typeof value === 'number' || value === undefined ? String(value) : `a value of type ${typeof value}`;
}

export function wholeNumber(value: unknown, what: string): number {
  if (typeof value === 'number' && Number.isSafeInteger(value)) return value;
  throw new DriverError('EINVAL', `${what} must be a whole number, not ${shown(value)}`);
}

export function accessWidth(value: unknown): Width {
  if (value === 1 || value === 2 || value === 4) return value;
  throw new DriverError('EINVAL', `a register is 1, 2 or 4 bytes wide, not ${shown(value)}`);
}

export function offsetWithin(value: unknown, length: number, size: number, what: string): number {
  const offset = wholeNumber(value, 'an offset');
  if (offset >= 0 && length >= 0 && offset + length <= size) return offset;
  const place = offset < 0 ? offset : hex(offset);
  throw new DriverError('ERANGE', `${length} bytes at ${place} are outside ${what}, which has ${size} bytes`);
}

export function registerOffset(value: unknown, width: Width, size: number, what: string): number {
  const offset = offsetWithin(value, width, size, what);
  if (offset % width === 0) return offset;
  throw new DriverError('EINVAL', `a ${8 * width}-bit access at ${hex(offset)} of ${what} is not aligned`);
}

/** A negative value is taken as two's complement, since `~` and `<<` give those. */
export function registerValue(value: unknown, width: Width): number {
  const number = wholeNumber(value, "a register's value");
  const limit = 2 ** (8 * width);
  if (number >= -limit && number < limit) return (number + limit) % limit;
  throw new DriverError('ERANGE', `${number} does not fit in ${8 * width} bits`);
}

export function byteArray(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  throw new DriverError('EINVAL', `a DMA buffer is written from a Uint8Array, not ${shown(value)}`);
}
