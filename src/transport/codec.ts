/**
 * Values as bytes, with the meaning that `base/clone.ts` gives them. Small plain data is written here, which is
 * quicker than setting up V8's serializer; everything else is left to V8.
 */
import { isDense, pack, unpack } from '../base/clone.ts';
import { DriverError } from '../base/errors.ts';
import { isSequence } from '../base/object-kind.ts';
import { builtin } from '../base/builtins.ts';
import { Cursor } from './cursor.ts';

const { isDate, isProxy, isSharedArrayBuffer } = builtin('util').types;

const UNDEFINED = 0;
const NULL = 1;
const FALSE = 2;
const TRUE = 3;
const INT32 = 4;
const FLOAT64 = 5;
const LATIN1 = 6;
const UTF16 = 7;
const ARRAY = 8;
const OBJECT = 9;
const BYTES = 10;
const SERIALIZED = 11;
const ATTACHED = 12;
const BUFFER = 13;
const DATE = 14;

/** Up to this length, a loop is quicker than a call into native code. */
const SHORT = 24;
/** V8 keeps zeroed bytes up to this length in its heap, which is quicker than memory of their own. */
const ON_HEAP = 64;
/** Past these, V8's serializer is the quicker one. */
const MAX_OBJECTS = 32;
const MAX_MEMBERS = 256;

export class Encoder extends Cursor {
  /** Values that have no form as bytes, such as shared memory. The pipe carries them beside the frame. */
  attached: unknown[] | undefined;
  /** Describes the first attached value, for the error of a pipe that cannot carry such values. */
  firstAttached = '';
  readonly #seen: object[] = [];
  readonly #limit: number;

  constructor(limit: number) {
    super();
    this.#limit = limit;
  }

  value(value: unknown): void {
    const start = this.at;
    const done = this.#plain(value);
    while (this.#seen.length > 0) this.#seen.pop();
    if (!done) this.#serialize(value, start);
  }

  /** Encodes an array that the runtime built, and which therefore needs no check for holes or properties. */
  list(items: readonly unknown[]): void {
    const start = this.at;
    const done = this.#items(items);
    while (this.#seen.length > 0) this.#seen.pop();
    if (!done) this.#serialize(items, start);
  }

  reset(at: number): void {
    this.at = at;
    this.attached = undefined;
    while (this.#seen.length > 0) this.#seen.pop();
  }

  #reserve(count: number): void {
    const needed = this.at + count;
    if (needed <= this.bytes.length) return;
    if (needed > this.#limit) {
      throw new DriverError('EMSGSIZE', `it is larger than ${this.#limit >> 20} MB; send it in parts`);
    }
    this.resize(Math.min(this.#limit, Math.max(needed + 64, this.bytes.length * 2)), 0, this.at);
  }

  #tag(tag: number): true {
    this.#reserve(1);
    this.bytes[this.at++] = tag;
    return true;
  }

  /** Writes a tag and a word, and makes room for `extra` bytes after them. */
  #head(tag: number, word: number, extra: number): void {
    this.#reserve(5 + extra);
    this.bytes[this.at] = tag;
    this.view.setInt32(this.at + 1, word, true);
    this.at += 5;
  }

  #blob(tag: number, bytes: Uint8Array): void {
    this.#head(tag, bytes.length, bytes.length);
    this.bytes.set(bytes, this.at);
    this.at += bytes.length;
  }

  #plain(value: unknown): boolean {
    if (typeof value === 'number') this.#number(value);
    else if (typeof value === 'string') this.#string(value);
    else if (value === undefined) this.#tag(UNDEFINED);
    else if (value === null) this.#tag(NULL);
    else if (typeof value === 'boolean') this.#tag(value ? TRUE : FALSE);
    else return typeof value === 'object' && this.#object(value);
    return true;
  }

  #number(value: number): void {
    if (Object.is(value | 0, value)) this.#head(INT32, value, 0);
    else this.#float(FLOAT64, value);
  }

  #float(tag: number, value: number): true {
    this.#reserve(9);
    this.bytes[this.at] = tag;
    this.view.setFloat64(this.at + 1, value, true);
    this.at += 9;
    return true;
  }

  #string(text: string): void {
    const { length } = text;
    const start = this.at;
    this.#head(LATIN1, length, length);
    if (length <= SHORT) {
      const { bytes, at } = this;
      let bits = 0;
      for (let i = 0; i < length; i++) bits |= bytes[at + i] = text.charCodeAt(i);
      this.at += length;
      if (bits < 256) return;
    } else if (Buffer.byteLength(text) === length) {
      this.at += this.bytes.write(text, this.at, 'latin1');
      return;
    }
    // UTF-8 would lose a lone surrogate.
    this.at = start;
    this.#head(UTF16, length * 2, length * 2);
    this.at += this.bytes.write(text, this.at, 'utf16le');
  }

  #object(value: object): boolean {
    if (isProxy(value) || !this.#isFirstVisit(value)) return false;
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype === Object.prototype) return this.#record(value);
    if (Array.isArray(value)) return value.length <= MAX_MEMBERS && isDense(value) && this.#items(value);
    if (prototype === Date.prototype && isDate(value)) return this.#float(DATE, value.getTime());
    if (!(value instanceof Uint8Array) || isSharedArrayBuffer(value.buffer)) return false;
    if (!this.#isFirstVisit(value.buffer)) return false;
    this.#blob(value instanceof Buffer ? BUFFER : BYTES, value);
    return true;
  }

  /** An object that is met twice must arrive as one, which only V8's format can say. */
  #isFirstVisit(value: object): boolean {
    return !this.#seen.includes(value) && this.#seen.push(value) <= MAX_OBJECTS;
  }

  #items(items: readonly unknown[]): boolean {
    const { length } = items;
    this.#head(ARRAY, length, 0);
    for (let i = 0; i < length; i++) if (!this.#plain(items[i])) return false;
    return true;
  }

  #record(record: object): boolean {
    const keys = Object.keys(record);
    if (keys.length > MAX_MEMBERS) return false;
    if (keys.length === 0 ? isSequence(record) : Symbol.asyncIterator in record) return false;
    this.#head(OBJECT, keys.length, 0);
    for (const key of keys) {
      this.#string(key);
      if (key === '__proto__' || !this.#plain(Reflect.get(record, key))) return false;
    }
    return true;
  }

  #serialize(value: unknown, start: number): void {
    this.at = start;
    const { parcel, native } = pack(value);
    if (native) {
      if (!this.attached) this.firstAttached = native;
      return this.#head(ATTACHED, (this.attached ??= []).push(parcel) - 1, 0);
    }
    const serializer = new (builtin('v8').Serializer)();
    serializer.writeHeader();
    serializer.writeValue(parcel);
    this.#blob(SERIALIZED, serializer.releaseBuffer());
  }
}

/** A value that V8 serialized but cannot deserialize, as when the writer had the larger stack. */
export class UnreadableValue extends DriverError {}

function deserialized(bytes: Uint8Array): unknown {
  const deserializer = new (builtin('v8').Deserializer)(bytes);
  deserializer.readHeader();
  try {
    return deserializer.readValue();
  } catch (cause) {
    throw new UnreadableValue('EINVAL', 'a value is nested too deeply to be received', { cause });
  }
}

/** Reads what an `Encoder` wrote. Throws on anything else, and never reads past `end`. */
export class Decoder extends Cursor {
  end = 0;
  attached: readonly unknown[] = [];

  value(): unknown {
    const tag = this.view.getUint8(this.#take(1));
    if (tag === UNDEFINED) return undefined;
    if (tag === NULL) return null;
    if (tag === FALSE || tag === TRUE) return tag === TRUE;
    if (tag === FLOAT64) return this.view.getFloat64(this.#take(8), true);
    if (tag === DATE) return new Date(this.view.getFloat64(this.#take(8), true));
    const word = this.view.getInt32(this.#take(4), true);
    switch (tag) {
      case INT32:
        return word;
      case LATIN1:
        return this.#latin1(this.#take(word));
      case UTF16:
        return this.bytes.toString('utf16le', this.#take(word), this.at);
      case ARRAY: {
        const items = [];
        for (let i = 0; i < word; i++) items.push(this.value());
        return items;
      }
      case OBJECT:
        return this.#record(word);
      case BYTES:
        return new Uint8Array(this.bytes.subarray(this.#take(word), this.at));
      case BUFFER: {
        const start = this.#take(word);
        // Not from Node's pool, whose `ArrayBuffer` would expose the bytes of other values.
        const buffer = word <= ON_HEAP ? Buffer.alloc(word) : Buffer.allocUnsafeSlow(word);
        this.bytes.copy(buffer, 0, start, this.at);
        return buffer;
      }
      case SERIALIZED:
        return unpack(deserialized(this.bytes.subarray(this.#take(word), this.at)));
      case ATTACHED:
        return unpack(this.attached[word]);
      default:
        throw new RangeError(`unknown tag ${tag}`);
    }
  }

  #take(count: number): number {
    const { at } = this;
    if (count < 0 || at + count > this.end) throw new RangeError('a value runs past the end of its message');
    this.at += count;
    return at;
  }

  #latin1(start: number): string {
    const { bytes, at } = this;
    if (at - start > 12) return bytes.toString('latin1', start, at);
    let text = '';
    // SAFETY: `#take` has checked the range.
    for (let i = start; i < at; i++) text += String.fromCharCode(bytes[i]!);
    return text;
  }

  #record(size: number): object {
    const record: Record<string, unknown> = {};
    for (let i = 0; i < size; i++) {
      const key = this.value();
      if (typeof key !== 'string' || key === '__proto__') throw new RangeError('an object has a bad key');
      record[key] = this.value();
    }
    return record;
  }
}
