import { createECDH, createHash } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { clone } from '../../src/base/clone.ts';
import { DriverError } from '../../src/base/errors.ts';
import { Decoder, Encoder } from '../../src/transport/codec.ts';
import { packError, unpackError } from '../../src/transport/errors.ts';

function sent<T>(value: T): T {
  const encoder = new Encoder(1 << 26);
  encoder.value(value);
  const { bytes, view, at: end, attached = [] } = encoder;
  return Object.assign(new Decoder(), { bytes, view, end, attached: structuredClone(attached) }).value() as T;
}

const posted = <T>(value: T) => sent({ value, shared: new SharedArrayBuffer(1) }).value;

/** Every Buffer in a tree. */
function buffersIn(value: unknown): Buffer[] {
  if (Buffer.isBuffer(value)) return [value];
  if (typeof value !== 'object' || value === null) return [];
  return (value instanceof Map || value instanceof Set ? [...value] : Object.values(value)).flatMap(
    buffersIn,
  );
}

describe.each([
  ['as bytes', sent],
  ['beside shared memory', posted],
  ['within the host', clone],
] as const)('%s', (_, cross) => {
  test('any tree arrives equal, and its Buffers with only their own bytes', () => {
    const { tree } = fc.letrec((tie) => ({
      tree: fc.oneof(
        { maxDepth: 4 },
        fc.oneof(fc.double(), fc.string({ unit: 'binary' }), fc.bigInt(), fc.date(), fc.constant(undefined)),
        fc.uint8Array({ maxLength: 100, size: 'max' }).map((bytes) => Buffer.from(bytes)),
        fc.uint8Array(),
        fc.array(tie('tree'), { maxLength: 4 }),
        tie('tree').map((last) => [...Array(300).keys(), last]),
        tie('tree').map((named) => Object.assign([...Array(300).keys()], { named })),
        fc.sparseArray(tie('tree'), { maxNumElements: 3, maxLength: 100 }),
        fc.dictionary(fc.string(), tie('tree'), { maxKeys: 4, noNullPrototype: true }),
        fc.tuple(tie('tree'), tie('tree')).map((entry) => new Map([entry])),
        tie('tree').map((item) => new Set([item])),
        tie('tree').map((field) => Object.assign(new TypeError('t'), { field })),
      ),
    }));
    const survives = (value: unknown) => {
      const copy = cross(value);
      expect(copy).toStrictEqual(value);
      const sizes = buffersIn(value).map(({ length }) => length);
      expect(buffersIn(copy).map(({ buffer }) => buffer.byteLength)).toEqual(sizes);
    };
    fc.assert(fc.property(tree, survives), { seed: 1, numRuns: 150 });
  });

  test('identity and cycles are kept, and only a Buffer leaves the memory that it lies in', () => {
    const [frame, when] = [Buffer.from('0123456789abcdef'), new Date()];
    const value = { frame, again: frame, head: frame.subarray(1, 4), when, since: when, self: {} };
    value.self = value;
    const copy = cross(value);
    expect(copy.again).toBe(copy.frame);
    expect(copy.self).toBe(copy);
    expect(copy.since).toBe(copy.when);
    expect([copy.frame, copy.head].map(({ buffer }) => String(Buffer.from(buffer)))).toEqual([
      '0123456789abcdef',
      '123',
    ]);

    const memory = new ArrayBuffer(8);
    const [low, high] = cross([new Uint8Array(memory, 0, 2), new Uint8Array(memory, 4)] as const);
    expect(low.buffer).toBe(high.buffer);
  });

  test('an ordinary instance crosses as its fields', () => {
    class Reading extends EventTarget {
      raw = Buffer.from('r');
    }
    class Nothing {}
    const emitter = Object.assign(new EventEmitter(), { a: 1 });
    expect(cross([new Reading(), new Nothing(), runInNewContext('({})'), emitter])).toMatchObject([
      { raw: Buffer.from('r') },
      {},
      {},
      { a: 1 },
    ]);
  });

  test('an error keeps its name and fields, and crosses though one of them cannot', () => {
    const wanted = { kept: 1 };
    const error = Object.assign(
      new DriverError('EPROTO', 'bad', { cause: Buffer.from('c'), details: { a: 1 } }),
      {
        request: { wanted, retry() {} },
        body: new Blob([]),
      },
    );
    const copy = cross({ error, wanted, all: new AggregateError([error]) });
    expect(copy.error).toBeInstanceOf(Error);
    expect(Object.fromEntries(Object.entries(copy.error))).toEqual({ name: 'DriverError', code: 'EPROTO' });
    expect(copy.error).toMatchObject({
      message: 'bad',
      stack: error.stack,
      cause: error.cause,
      details: { a: 1 },
    });
    expect([copy.wanted, copy.all.name, copy.all.errors[0] === copy.error]).toEqual([
      wanted,
      'AggregateError',
      true,
    ]);
  });
});

class Secret {
  #value = 1;
  get value() {
    return this.#value;
  }
}

class Counter {
  #count = 0;
  next() {
    return ++this.#count;
  }
}

test.each<[string, unknown]>([
  ['a function', () => {}],
  ['a symbol', Symbol('s')],
  ['a Proxy', new Proxy({}, {})],
  ['a URL', new URL('file:///')],
  ['a URLSearchParams', Object.assign(new URLSearchParams(), { note: 1 })],
  ['a Headers', new Headers()],
  ['a Promise', Promise.resolve()],
  ['a WeakMap', new WeakMap()],
  ['an AbortSignal', AbortSignal.abort()],
  ['a ReadableStream', new ReadableStream()],
  ['a Readable stream', new Readable()],
  ['a Hash stream', createHash('sha256')],
  ['an ECDH', createECDH('prime256v1')],
  ['a Generator', (function* () {})()],
  ['an AsyncGenerator', (async function* () {})()],
  ['an async iterable', { rate: 1, async *[Symbol.asyncIterator]() {} }],
  ['an iterable', { *[Symbol.iterator]() {} }],
  ['a Secret', new Secret()],
  ['a Counter', new Counter()],
])('%s is refused by name and place', (name, value) => {
  expect(() => sent(value)).toThrow(`${name} could not be cloned`);
  expect(() => sent({ list: [0, new Map([['a b', value]])] })).toThrow(
    `${name} at .list[1]["a b"] could not`,
  );
});

test('details are bounded, and hold what is plain', () => {
  let deep = {};
  for (let i = 0; i < 100; i++) deep = { deep };
  const thrown = {
    huge: new Uint8Array(1 << 20),
    deep,
    socket: new Readable(),
    shared: new SharedArrayBuffer(1),
    get broken() {
      throw new Error('unreadable');
    },
    message: 'm',
    code: 7,
    serial: 1n,
    cause: Object.assign(new Error('inner'), { errno: -5 }),
  };
  const error = unpackError(sent(packError(thrown)));
  expect(error.details).toStrictEqual({ name: 'Error', code: 7, serial: 1n });
  expect(error).toMatchObject({ code: 'EIO', cause: { errno: -5 } });
  expect(JSON.stringify(error)).toBe('{"name":"DriverError","code":"EIO"}');

  const wide = Object.fromEntries(Array.from({ length: 1000 }, (_, key) => [key, 'x'.repeat(1000)]));
  expect(Object.keys(packError(wide).details ?? {})).toHaveLength(66);
});
