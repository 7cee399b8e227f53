import fc from 'fast-check';
import { expect, test } from 'vitest';
import { answerIn, frameOf, resemblesReply } from '../../drivers/modbus-rtu/frame.ts';
import { readRequest, testReadFor, writeRequest } from '../../drivers/modbus-rtu/registers.ts';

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

test('no part of an echo is an answer, with or without zeros after it', () => {
  const address = fc.oneof(fc.nat(0x4ff), fc.nat(0xffff));
  const table = fc.constantFrom('coil', 'discrete', 'holding', 'input');
  const reads = fc.record({ unit: fc.constant(1), table, address, count: fc.integer({ min: 1, max: 24 }) });
  const writes = fc.tuple(address, fc.array(fc.nat(0xffff), { minLength: 1, maxLength: 4 }));
  const requests = fc.oneof(
    reads.map(readRequest),
    writes.map(([at, values]) => writeRequest(1, at, values)),
  );
  const unanswered = fc.property(requests, (sent) => {
    const echo = Buffer.concat([frameOf(sent), Buffer.alloc(4)]);
    for (let end = 0; end <= echo.length; end++)
      expect(answerIn(echo.subarray(0, end), sent)).toBeUndefined();
    expect(resemblesReply(testReadFor(sent))).toBe(false);
  });
  fc.assert(unanswered, { seed: 1, numRuns: 3000 });
});

test('registers that hold the bytes of an exception are data', () => {
  const three = readRequest({ unit: 1, table: 'holding', address: 0, count: 3 });
  const data = Buffer.from([...frameOf({ ...three, func: 0x83, data: Buffer.of(2) }), 0]);
  const whole = frameOf({ ...three, data: Buffer.from([6, ...data]) });
  expect(answerIn(whole.subarray(0, -1), three)).toBeUndefined();
  expect(answerIn(whole, three)).toEqual(data);
});
