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
const LAST_READ_FUNCTION = 4;
const CRC_BYTES = 2;
const WRITE_REPLY_BYTES = 8;
export const EXCEPTION_BYTES = 5;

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

export const isWrite = ({ func }: Request) => func > LAST_READ_FUNCTION;

const headOf = ({ unit, func, reply }: Request) => Buffer.from([unit, func, ...reply.head]);

/** Whether a good reply begins as the request does: so for every write, and for reads of some addresses. */
export function resemblesReply(request: Request): boolean {
  return frameOf(request).indexOf(headOf(request)) === 0;
}

/** The `length` bytes from `at`, if they have all come and end in their CRC. */
function frameAt(received: Buffer, at: number, length: number): Buffer | undefined {
  const frame = received.subarray(at, at + length);
  return frame.length === length && crc16(frame) === 0 ? frame : undefined;
}

/** Whether `received` holds a reply of `unit` to any request. */
export function holdsReplyOf(unit: number, received: Buffer): boolean {
  return received.some((byte, at) => {
    if (byte !== unit) return false;
    const lengths = [EXCEPTION_BYTES, WRITE_REPLY_BYTES, 5 + (received[at + 2] ?? 0)];
    return lengths.some((length) => frameAt(received, at, length));
  });
}

export function replyLength(request: Request): number {
  return headOf(request).length + request.reply.rest + CRC_BYTES;
}

/**
 * The answer to `request`, once `received` holds all of it. A frame is known by its shape and its CRC, not by
 * the silence around it, which USB adapters do not keep; so noise is passed over. With `mayEcho`, so are the first
 * copy of the request and any part of it.
 */
export function answerIn(
  received: Buffer,
  request: Request,
  mayEcho = true,
): Buffer | DriverError | undefined {
  const { unit, func } = request;
  const [sent, head, length] = [frameOf(request), headOf(request), replyLength(request)];
  const echoAt = mayEcho ? received.indexOf(sent) : -1;
  const heard = echoAt < 0 ? received : received.subarray(echoAt + sent.length);
  const replyAt = (at: number, bytes: number) => {
    const frame = frameAt(heard, at, bytes);
    return frame && mayEcho && echoAt < 0 && sent.includes(frame) ? undefined : frame;
  };
  // Registers may hold the bytes of an exception, so none counts inside a reply that is still arriving.
  let arriving = false;
  for (let at = heard.indexOf(unit); at >= 0; at = heard.indexOf(unit, at + 1)) {
    if (head.equals(heard.subarray(at, at + head.length))) {
      const frame = replyAt(at, length);
      if (frame) return frame.subarray(head.length, -CRC_BYTES);
      arriving ||= at + length > heard.length;
    } else if (!arriving && heard[at + 1] === (func | EXCEPTION_BIT)) {
      const exception = replyAt(at, EXCEPTION_BYTES)?.[2];
      if (exception === undefined) continue;
      const [code, meaning] = EXCEPTIONS[exception] ?? ['EIO', 'see its manual'];
      return new DriverError(code, `unit ${unit} answered with exception ${exception}: ${meaning}`);
    }
  }
  return undefined;
}
