import fc from 'fast-check';
import { expect, test } from 'vitest';
import { answerIn, frameOf } from '../../drivers/modbus-rtu/frame.ts';
import { readRequest } from '../../drivers/modbus-rtu/registers.ts';

const request = readRequest({ unit: 1, table: 'holding', address: 0, count: 1 });
const reply = (data: Uint8Array) => frameOf({ ...request, data: Buffer.from([2, ...data]) });
const word = fc.uint8Array({ minLength: 2, maxLength: 2 });

test('a request ends in its CRC, low byte first', () => {
  expect(frameOf(request).toString('hex')).toBe('010300000001840a');
});

test("a reply is found behind noise and the adapter's echo, and only once it is whole", () => {
  const found = fc.property(fc.uint8Array(), word, (noise, data) => {
    const received = Buffer.concat([noise, frameOf(request), reply(data)]);
    expect(answerIn(received, request)).toEqual(Buffer.from(data));
    expect(answerIn(received.subarray(0, -1), request)).toBeUndefined();
  });
  fc.assert(found, { seed: 1, numRuns: 500 });
});

test('a reply with a flipped bit is no answer', () => {
  const refused = fc.property(word, fc.nat(7 * 8 - 1), (data, bit) => {
    const received = reply(data).map((byte, at) => (at === bit >> 3 ? byte ^ (1 << (bit & 7)) : byte));
    expect(answerIn(Buffer.from(received), request)).toBeUndefined();
  });
  fc.assert(refused, { seed: 1, numRuns: 500 });
});
