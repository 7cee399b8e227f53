/**
 * What a value means when it is copied or sent: a structured clone, but a `Buffer` stays one, an error keeps
 * its fields, and what V8 would flatten to `{}` is refused.
 */
import { kindOf, nameOf } from './object-kind.ts';

// `import` would run all of the module's lazy getters, and every worker would pay in memory.
const { inspect, types } = process.getBuiltinModule('util');

type Field = readonly [key: string, value: unknown, enumerable: boolean];

/**
 * What V8 is given. A clone keeps identity, so the lists lead to the very objects in `value` that lost
 * something on the way, and the receiver needs no search.
 */
export type Parcel = readonly [value: unknown, buffers: Uint8Array[], errors: [Error, Field[]][]];

export interface Packed {
  readonly parcel: Parcel;
  /** Names the first part that has no form as bytes, and so can reach only a thread. */
  readonly native: string | undefined;
}

/** Bytes that may yet be copied. Each part counts for `PART_BYTES` beside its contents. */
export interface Budget {
  bytes: number;
}

const PART_BYTES = 8;
/** Under a budget: far less than a receiver's stack can take. */
const MAX_DEPTH = 64;
const SHOWN_STEPS = 12;
const STANDARD_ERRORS = /^(Eval|Range|Reference|Syntax|Type|URI|)Error$/;
/** Past this length `inspect` is the quicker way to named properties, as it passes over the items. */
const LONG_ARRAY = 256;
const NO_ITEMS = { maxArrayLength: 0, depth: 0, customInspect: false, breakLength: Infinity };

function define(object: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

/** Whether it has neither holes nor named properties. */
export function isDense(array: readonly unknown[]): boolean {
  const { length } = array;
  for (let i = 0; i < length; i++) if (array[i] === undefined && !(i in array)) return false;
  return length > LONG_ARRAY
    ? inspect(array, NO_ITEMS).endsWith(' more items ]')
    : Object.values(array).length === length;
}

function stepText(step: string | number): string {
  if (typeof step === 'number' || /^\d+$/.test(step)) return `[${step}]`;
  return /^[\w$]{1,40}$/.test(step) ? `.${step}` : `[${JSON.stringify(step.slice(0, 40))}]`;
}

/** Copies the containers of a value, so that V8 sees only what was checked and put right. */
class Packer {
  readonly natives: string[] = [];
  readonly buffers: Parcel[1] = [];
  readonly errors: Parcel[2] = [];
  /** Every object met so far, in order. */
  readonly #met: object[] = [];
  readonly #copies = new Map<object, object>();
  readonly #path: (string | number)[] = [];
  readonly #budget: Budget | undefined;

  constructor(budget?: Budget) {
    this.#budget = budget;
  }

  copy(value: unknown, step?: string | number): unknown {
    if (this.#budget) this.#charge(this.#budget, value, step);
    const type = typeof value;
    if (value === null || (type !== 'object' && type !== 'function' && type !== 'symbol')) return value;
    if (step !== undefined) this.#path.push(step);
    if (typeof value !== 'object') throw this.#refusal(value);
    const copy = this.#copies.get(value) ?? this.#object(value);
    if (step !== undefined) this.#path.pop();
    return copy;
  }

  #charge(budget: Budget, value: unknown, step: string | number | undefined): void {
    budget.bytes -= PART_BYTES + (typeof step === 'string' ? step.length : 0) + sizeOf(value);
    if (budget.bytes < 0 || this.#path.length > MAX_DEPTH) throw new RangeError('it is too large');
  }

  #place(value: unknown): string {
    const steps = this.#path.slice(0, SHOWN_STEPS).map(stepText).join('');
    return `${nameOf(value)}${steps && ` at ${steps}`}${this.#path.length > SHOWN_STEPS ? '…' : ''}`;
  }

  #refusal(value: unknown): TypeError {
    return new TypeError(`${this.#place(value)} could not be cloned`);
  }

  #keep<Copy extends object>(original: object, copy: Copy): Copy {
    this.#met.push(original);
    this.#copies.set(original, copy);
    return copy;
  }

  #object(value: object): object {
    const kind = kindOf(value);
    if (kind === 'refused') throw this.#refusal(value);
    if (kind === 'fields') return this.#fields(value, this.#keep(value, {}));
    if (Array.isArray(value)) return this.#array(value);
    if (kind === 'error') return this.#error(value);
    if (kind === 'collection') return this.#collection(value);
    if (kind === 'native') this.natives.push(this.#place(value));
    if (!Buffer.isBuffer(value)) return this.#keep(value, value);
    const bytes = this.#keep(value, ownBytes(value));
    this.buffers.push(bytes);
    return bytes;
  }

  #fields(from: object, to: object): object {
    for (const key of Object.keys(from)) {
      const field = this.copy(Reflect.get(from, key), key);
      if (key === '__proto__') define(to, key, field, true);
      // SAFETY: `to` is a new object or array, which takes any key.
      else (to as Record<string, unknown>)[key] = field;
    }
    return to;
  }

  #array(array: readonly unknown[]): object {
    const { length } = array;
    if (!isDense(array)) return Object.assign(this.#fields(array, this.#keep(array, [])), { length });
    // A long list of samples is not held twice.
    if (!this.#budget && array.every((item) => typeof item === 'number' || typeof item === 'string'))
      return this.#keep(array, array);
    const copy = this.#keep<unknown[]>(array, []);
    for (let i = 0; i < length; i++) copy.push(this.copy(array[i], i));
    return copy;
  }

  /** It reads the entries themselves, as V8 does, whatever iterator a subclass has. */
  #collection(from: object): object {
    let index = 0;
    if (types.isSet(from)) {
      const set = this.#keep(from, new Set());
      for (const item of Set.prototype.values.call(from)) set.add(this.copy(item, index++));
      return set;
    }
    const map = this.#keep(from, new Map());
    for (const [key, item] of Map.prototype.entries.call(from)) {
      map.set(this.copy(key, index), this.copy(item, typeof key === 'string' ? key : index));
      index++;
    }
    return map;
  }

  #error(error: object): Error {
    const copy = this.#keep(error, new Error());
    // V8 keeps these, and takes the class from the name if that is a standard one.
    for (const key of ['name', 'message', 'stack']) {
      const text: unknown = Reflect.get(error, key);
      define(copy, key, typeof text === 'string' ? this.copy(text) : undefined, false);
    }
    if (!copy.message) Reflect.deleteProperty(copy, 'message');
    const fields: Field[] = [];
    if (!STANDARD_ERRORS.test(copy.name ?? 'Error')) fields.push(['name', copy.name, false]);
    for (const key of Object.getOwnPropertyNames(error)) {
      const enumerable = Object.prototype.propertyIsEnumerable.call(error, key);
      const read = () => void fields.push([key, this.copy(Reflect.get(error, key), key), enumerable]);
      if (key === 'cause') read();
      else if (enumerable || !Object.hasOwn(copy, key)) this.#ifPlain(read, fields);
    }
    this.errors.push([copy, fields]);
    return copy;
  }

  /** Libraries hang sockets and callbacks on their errors, and the error must cross all the same. */
  #ifPlain(read: () => void, fields: Field[]): void {
    const lists = [this.natives, this.buffers, this.errors, this.#path, fields];
    const marks = lists.map((list) => [list, list.length] as const);
    const [met, natives, budget] = [this.#met.length, this.natives.length, { ...this.#budget }];
    try {
      read();
      if (this.natives.length === natives) return;
    } catch {
      // A value that cannot be copied is left out.
    }
    for (const [list, length] of marks) list.length = length;
    if (this.#budget) Object.assign(this.#budget, budget);
    for (const original of this.#met.splice(met)) this.#copies.delete(original);
  }
}

function sizeOf(value: unknown): number {
  if (typeof value === 'string') return value.length;
  if (typeof value === 'bigint') return value.toString(16).length / 2;
  if (types.isRegExp(value)) return value.source.length;
  if (types.isBoxedPrimitive(value) && value instanceof Object) return sizeOf(value.valueOf());
  if (Buffer.isBuffer(value) || types.isAnyArrayBuffer(value)) return value.byteLength;
  return ArrayBuffer.isView(value) ? value.buffer.byteLength : 0;
}

/** V8 would send all of the memory that a `Buffer` lies in, which is often Node's pool. */
function ownBytes(buffer: Buffer): Uint8Array {
  return types.isSharedArrayBuffer(buffer.buffer) ? buffer : new Uint8Array(buffer);
}

/** Whether V8 alone sends it as it is. Looking is several times quicker than packing. */
function isOrdinary(value: unknown, seen: Set<object>): boolean {
  if (typeof value !== 'object') return typeof value !== 'function' && typeof value !== 'symbol';
  if (value === null || seen.size === seen.add(value).size) return true;
  const kind = kindOf(value);
  if (kind === 'leaf') return !Buffer.isBuffer(value);
  if (kind === 'fields' && Object.getPrototypeOf(value) === Object.prototype) {
    for (const key in value) if (!isOrdinary(Reflect.get(value, key), seen)) return false;
    return true;
  }
  if (kind !== 'collection' || !Array.isArray(value) || !isDense(value)) return false;
  for (let i = 0; i < value.length; i++) {
    if (typeof value[i] !== 'number' && !isOrdinary(value[i], seen)) return false;
  }
  return true;
}

/** It throws a `TypeError` that names what cannot cross, and where that is. */
export function pack(value: unknown, budget?: Budget): Packed {
  if (!budget && isOrdinary(value, new Set())) return { parcel: [value, [], []], native: undefined };
  const packer = new Packer(budget);
  return { parcel: [packer.copy(value), packer.buffers, packer.errors], native: packer.natives[0] };
}

/** The value in the clone of a parcel. It throws on anything else, as a worker is not trusted. */
export function unpack(parcel: unknown): unknown {
  // SAFETY: what is not a list throws when it is iterated, and each entry is checked before it is changed.
  const [value, buffers, errors] = parcel as Parcel;
  for (const bytes of buffers) {
    if (!types.isUint8Array(bytes)) throw new RangeError('a Buffer is not bytes');
    Object.setPrototypeOf(bytes, Buffer.prototype);
  }
  for (const [error, fields] of errors) {
    if (!types.isNativeError(error)) throw new RangeError('an error is none');
    for (const [key, field, enumerable] of fields) define(error, key, field, enumerable);
  }
  return value;
}

/** `value` as a driver's thread would receive it. */
export function clone<T>(value: T): T {
  // SAFETY: as with `structuredClone`, the type holds for plain data.
  return unpack(structuredClone(pack(value).parcel)) as T;
}

/** A clone that any worker can be sent, paid for from `budget`; nothing if there can be no such clone. */
export function smallClone(value: unknown, budget: Budget): { value: unknown } | undefined {
  try {
    const left = { ...budget };
    const { parcel, native } = pack(value, left);
    if (native) return undefined;
    const copy = typeof value === 'object' ? unpack(structuredClone(parcel)) : value;
    budget.bytes = left.bytes;
    return { value: copy };
  } catch {
    return undefined;
  }
}
