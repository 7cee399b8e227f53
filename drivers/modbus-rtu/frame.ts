/** Modbus RTU frames: a unit's address, a function, its data and a CRC. */
import { DriverError } from 'drivercore/driver';

export interface Request {
  readonly unit: number;
  readonly func: number;
  readonly data: Buffer;
  /** What the data of a good reply begins with, and how many bytes follow that. */
  readonly reply: { readonly head: Buffer; readonly rest: number };
}

const EXCEPTION_BIT = 0x80;

const EXCEPTIONS: Readonly<Record<number, readonly [code: string, meaning: string]>> = {
  1: ['EOPNOTSUPP', 'illegal function'],
  2: ['ENXIO', 'illegal data address; addresses count from 0, so holding register 40001 is 0'],
  3: ['EINVAL', 'illegal data value'],
  4: ['EIO', 'server device failure'],
  5: ['EINPROGRESS', 'accepted, but not yet done'],
  6: ['EBUSY', 'server device busy'],
};

function crc16(bytes: Uint8Array): number {
  let crc = 0xffff;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0xa001 : crc >>> 1;
  }
  return crc;
}

export function words(...values: number[]): Buffer {
  return Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));
}

export function frameOf({ unit, func, data }: Request): Buffer {
  const body = Buffer.from([unit, func, ...data]);
  const crc = crc16(body);
  return Buffer.from([...body, crc & 0xff, crc >> 8]);
}

/** The `rest` bytes after `head`, in the first whole frame of `received` that begins with `head`. */
function findFrame(received: Buffer, head: Buffer, rest: number): Buffer | undefined {
  for (let at = received.indexOf(head); at >= 0; at = received.indexOf(head, at + 1)) {
    const end = at + head.length + rest;
    if (end + 2 <= received.length && crc16(received.subarray(at, end)) === received.readUInt16LE(end)) {
      return received.subarray(end - rest, end);
    }
  }
  return undefined;
}

/**
 * The answer to `request`, once `received` holds all of it. A frame is known by its shape and its CRC, not by
 * the silence around it, which USB adapters do not keep; so noise and an adapter's echo are passed over.
 */
export function answerIn(received: Buffer, { unit, func, reply }: Request): Buffer | DriverError | undefined {
  const data = findFrame(received, Buffer.from([unit, func, ...reply.head]), reply.rest);
  if (data) return data;
  const exception = findFrame(received, Buffer.from([unit, func | EXCEPTION_BIT]), 1)?.[0];
  if (exception === undefined) return undefined;
  const [code, meaning] = EXCEPTIONS[exception] ?? ['EIO', 'see its manual'];
  return new DriverError(code, `unit ${unit} answered with exception ${exception}: ${meaning}`);
}
