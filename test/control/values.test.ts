import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InputError } from '../../src/base/errors.ts';
import { parseValue, toJson } from '../../src/control/values.ts';

test('what is printed can be typed back', () => {
  const value = fc.oneof(
    fc.uint8Array(),
    fc.bigInt(),
    fc.string(),
    fc.array(fc.oneof(fc.integer(), fc.uint8Array())),
  );
  fc.assert(
    fc.property(value, (given) => {
      expect(parseValue(JSON.stringify(toJson(given)))).toEqual(given);
    }),
    { seed: 1 },
  );
});

test('any word is a value or an input error', () => {
  const piece = fc.constantFrom(
    '{',
    '}',
    '[',
    ']',
    '"$bytes"',
    '"$bigint"',
    ':',
    ',',
    '"0f"',
    '0x',
    '1',
    '-',
    ' ',
  );
  const outcome = (word: string) => {
    try {
      return parseValue(word) !== undefined;
    } catch (error) {
      return error instanceof InputError;
    }
  };
  fc.assert(fc.property(fc.string({ unit: piece }), outcome), { seed: 1, numRuns: 2000 });
});

test('values that JSON lacks are shown, and one that explodes as a tree is refused', () => {
  const loop: unknown[] = [];
  loop.push(loop);
  expect(toJson([undefined, Number.NaN, new Map([[1, new Set([2])]]), new Uint16Array([300]), loop])).toEqual(
    [null, 'NaN', [[1, [2]]], [300], ['[circular]']],
  );
  let doubling: unknown = 0;
  for (let depth = 0; depth < 60; depth++) doubling = [doubling, doubling];
  expect(() => toJson(doubling)).toThrow('too large');
});
