/** Which requests read and write registers, and what their words mean. */
import { isWrite, type Request, resemblesReply, words } from './frame.ts';
import type { Register, Table } from './settings.ts';

const READ_FUNCTIONS = { coil: 1, discrete: 2, holding: 3, input: 4 };
const WRITE_ONE = 6;
const WRITE_MANY = 16;
const MOST_PER_READ = 125;

/** What one request reads. */
export interface Span {
  readonly unit: number;
  readonly table: Table;
  readonly address: number;
  readonly count: number;
}

export interface Block extends Span {
  readonly registers: readonly Register[];
}

const holdsBits = (table: Table) => table === 'coil' || table === 'discrete';
const widthOf = ({ table, type }: Register) => (holdsBits(table) || type.endsWith('16') ? 1 : 2);

export function readRequest({ unit, table, address, count }: Span): Request {
  const bytes = holdsBits(table) ? Math.ceil(count / 8) : 2 * count;
  const reply = { head: Buffer.of(bytes), rest: bytes };
  return { unit, func: READ_FUNCTIONS[table], data: words(address, count), reply };
}

export function writeRequest(unit: number, address: number, values: readonly number[]): Request {
  if (values.length === 1) {
    const data = words(address, ...values);
    return { unit, func: WRITE_ONE, data, reply: { head: data, rest: 0 } };
  }
  const head = words(address, values.length);
  const data = Buffer.from([...head, 2 * values.length, ...words(...values)]);
  return { unit, func: WRITE_MANY, data, reply: { head, rest: 0 } };
}

/** A short read at the address of `request`, whose reply cannot be mistaken for its echo. */
export function testReadFor(request: Request): Request {
  const func = isWrite(request) ? READ_FUNCTIONS.holding : request.func;
  const table = func <= READ_FUNCTIONS.discrete ? 'coil' : 'holding';
  const address = request.data.readUInt16BE();
  const read = (count: number) => ({ ...readRequest({ unit: request.unit, table, address, count }), func });
  return resemblesReply(read(1)) ? read(holdsBits(table) ? 9 : 2) : read(1);
}

/** A reply's data as a number for each register or bit. */
export function cellsOf({ table, count }: Span, data: Buffer): number[] {
  return Array.from({ length: count }, (_, index) =>
    holdsBits(table) ? (data.readUInt8(index >> 3) >> (index & 7)) & 1 : data.readUInt16BE(2 * index),
  );
}

/** Neighbours share a request. A gap is never read, since an instrument may refuse its addresses. */
export function blocksOf(registers: readonly Register[], defaultUnit: number): Block[] {
  const sorted = registers
    .map((register) => ({ ...register, unit: register.unit ?? defaultUnit }))
    .sort(
      (a, b) => a.unit - b.unit || READ_FUNCTIONS[a.table] - READ_FUNCTIONS[b.table] || a.address - b.address,
    );
  const blocks: (Span & { count: number; registers: Register[] })[] = [];
  for (const register of sorted) {
    const { unit, table, address } = register;
    const end = address + widthOf(register);
    const last = blocks.at(-1);
    const follows = last?.unit === unit && last.table === table && address <= last.address + last.count;
    if (follows && end - last.address <= MOST_PER_READ) {
      last.count = Math.max(last.count, end - last.address);
      last.registers.push(register);
    } else {
      blocks.push({ unit, table, address, count: end - address, registers: [register] });
    }
  }
  return blocks;
}

/** The value of `register`, one of `block`, among the block's `cells`. */
export function valueOf(register: Register, block: Span, cells: readonly number[]): number | boolean {
  const start = register.address - block.address;
  const own = cells.slice(start, start + widthOf(register));
  if (holdsBits(register.table)) return own[0] === 1;
  const bytes = words(...(register.wordOrder === 'big' ? own : own.reverse()));
  const raw = {
    uint16: () => bytes.readUInt16BE(),
    int16: () => bytes.readInt16BE(),
    uint32: () => bytes.readUInt32BE(),
    int32: () => bytes.readInt32BE(),
    float32: () => bytes.readFloatBE(),
  }[register.type]();
  // Drops the error of binary fractions: 217 × 0.1 is 21.7, not 21.700000000000003.
  return Number((raw * register.scale + register.offset).toPrecision(15));
}
