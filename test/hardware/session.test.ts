import fc from 'fast-check';
import { expect, test } from 'vitest';
import { deferred } from '../../src/base/deferred.ts';
import { hardwareStub } from '../../src/driver/hardware.ts';
import { AddressSpace } from '../../src/hardware/address-space.ts';
import { IrqLine } from '../../src/hardware/irq-line.ts';
import { Command, type PciFunction } from '../../src/hardware/pci.ts';
import { deviceSpecOf } from '../../src/hardware/session.ts';
import { createMachine } from '../../src/sim/index.ts';

const client = { interrupt: async () => true, report: () => {} };

/** A session on a back end that records what it is asked, and answers nothing until it is let. */
function slowSession() {
  const asked: string[] = [];
  const gate = deferred();
  const slow = <T>(what: string, answer: T) => (asked.push(what), gate.promise.then(() => answer));
  const fn: PciFunction = {
    bars: [{ type: 'mem', start: 0, size: 16 }],
    line: new IrqLine(5),
    read: () => slow('read', 0),
    write: (space, offset, _, value) => slow(`write ${space} ${offset} ${value}`, undefined),
    memory: {
      allocate: () => 4096,
      free: () => void asked.push('free'),
      read: () => slow('readDma', new Uint8Array()),
      write: () => slow('writeDma', undefined),
    },
  };
  const session = deviceSpecOf(fn, { bus: 'pci', vendor: 1, device: 1 }, 'slow').hardware?.open(client);
  if (!session) throw new Error('no hardware');
  return { session, asked, answer: gate.resolve };
}

test('buffers are freed only once the device has been stopped and masked', async () => {
  const { session, asked, answer } = slowSession();
  await session.request(['allocDma', 1]);
  const unmasked = session.request(['requestIrq']);
  const closed = session.close();
  await new Promise(setImmediate);
  const decoding = Command.io | Command.memory;
  expect(asked.slice(1)).toEqual([
    `write config 4 ${decoding | Command.master}`,
    `write config 4 ${decoding | Command.maskIrq}`,
  ]);
  answer();
  await Promise.all([unmasked, closed]);
  expect(asked.at(-1)).toBe('free');
});

test('most of a flood of requests never reaches the back end once its binding has ended', async () => {
  const { session, asked, answer } = slowSession();
  const flood = Promise.allSettled(Array.from({ length: 5000 }, () => session.request(['read', 0, 0, 4])));
  const closed = session.close();
  answer();
  await closed;
  const refused = (await flood).filter((result) => result.status === 'rejected');
  expect(asked.filter((what) => what === 'read')).toHaveLength(128);
  expect(refused).toHaveLength(5000 - 128);
  expect(refused[0]?.reason).toMatchObject({ code: 'ENODEV' });
});

test('the bytes that wait for a slow back end are bounded', async () => {
  const { session, asked, answer } = slowSession();
  const bytes = new Uint8Array(16 << 20);
  const address = await session.request(['allocDma', bytes.length]);
  const writes = Array.from({ length: 5 }, () => session.request(['writeDma', address, 0, bytes]));
  await expect(session.request(['writeDma', address, 0, bytes])).rejects.toMatchObject({ code: 'ENOBUFS' });
  expect(asked.filter((what) => what === 'writeDma')).toHaveLength(1);
  answer();
  await Promise.all(writes);
});

test('any request at all is answered, or refused with a code', async () => {
  const kinds = ['read', 'write', 'map', 'allocDma', 'readDma', 'writeDma', 'freeDma', 'requestIrq'];
  const argument = fc.oneof(
    fc.constantFrom<unknown>(0, 1, 2, 4, 8, 'config', 1 << 20),
    fc.nat(),
    fc.anything(),
  );
  const request = fc.tuple(fc.constantFrom(...kinds), argument, argument, argument, argument);
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.oneof(request, request, fc.anything()), { maxLength: 40 }),
      async (requests) => {
        const session = createMachine().plug('i82559er').spec.hardware?.open(client);
        for (const each of requests) {
          await session?.request(each).catch((error) => expect(error).toMatchObject({ name: 'DriverError' }));
        }
        await session?.close();
      },
    ),
    { seed: 1, numRuns: 200 },
  );
});

test('an address space gives aligned ranges that never overlap, and refuses only when none fits', () => {
  const step = fc.record({ size: fc.integer({ min: 1, max: 40 }), release: fc.option(fc.nat(8)) });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
      const space = new AddressSpace(8, 128);
      const taken: { start: number; size: number }[] = [];
      for (const { size, release } of steps) {
        for (const range of release === null ? [] : taken.splice(release, 1)) space.release(range.start);
        const fitting = Array.from({ length: 15 }, (_, index) => 8 + 8 * index).filter(
          (at) =>
            at + size <= 128 &&
            taken.every((other) => at + size <= other.start || other.start + other.size <= at),
        );
        const start = space.take(size, 8);
        expect(fitting.length > 0 ? fitting : [undefined]).toContain(start);
        if (start === undefined) continue;
        taken.push({ start, size });
        expect(space.holding(start + size - 1, 1)).toEqual({ start, size });
        expect(space.holding(start, size + 1)).toBeUndefined();
      }
    }),
    { seed: 1 },
  );
});

test('a handler that is still running is not entered again', async () => {
  const stub = hardwareStub(async () => {});
  const gate = deferred<boolean>();
  let entered = 0;
  await stub.access.requestIrq(() => (entered++, gate.promise));
  const answers = Promise.all([stub.interrupt(), stub.interrupt()]);
  gate.resolve(false);
  expect([await answers, entered]).toEqual([[false, false], 1]);
  await stub.interrupt();
  expect(entered).toBe(2);
});
