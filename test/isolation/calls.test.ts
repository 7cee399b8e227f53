import { setTimeout as delay } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { bind, driverFile, FAULTY, MODES, watchedCore } from './support/core.ts';

describe.each(MODES)('in a %s', (isolation) => {
  test('arguments and results are structured clones', async () => {
    const { device } = await bind(FAULTY, { isolation });
    const anything = fc.anything({
      withBigInt: true,
      withBoxedValues: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withSparseArray: true,
      withTypedArray: true,
      withNullPrototype: true,
      withUnicodeString: true,
    });
    const survives = async (value: unknown) => {
      expect(await device.call('echo', value)).toStrictEqual(structuredClone(value));
    };
    await fc.assert(fc.asyncProperty(anything, survives), { seed: 1, numRuns: 400 });
    const awkward = [
      -0,
      2 ** 31,
      '\ud800',
      'é'.repeat(100),
      'ÿ',
      /a/g,
      new RangeError('x'),
      new Uint8Array(3).fill(1),
      Object.assign([1], { a: 2 }),
      JSON.parse('{"__proto__":1}'),
      new (class {
        a = 1;
      })(),
    ];
    for (const value of awkward) await survives(value);
  });

  test('shared and circular references arrive as such, and later changes do not', async () => {
    const { device } = await bind(driverFile('ops: { same: (_, a, b) => [a === b, a.self === a, a.n] }'), {
      isolation,
    });
    const object = { n: 1, self: {} };
    object.self = object;
    const answer = device.call('same', object, object);
    object.n = 2;
    expect(await answer).toEqual([true, true, 1]);
  });

  test('what cannot be cloned, or is too large, is an error and no fault', async () => {
    const file = driverFile(
      'ops: { bad: () => () => {}, huge: () => new Uint8Array(65 << 20), echo: (_, x) => x }',
    );
    const { device, faults } = await bind(file, { isolation });
    await expect(device.call('echo', () => {})).rejects.toMatchObject({ code: 'EINVAL' });
    await expect(device.call('bad')).rejects.toMatchObject({
      code: 'EINVAL',
      message: expect.stringContaining("'bad'"),
    });
    await expect(device.call('huge')).rejects.toMatchObject({ code: 'EMSGSIZE' });
    await expect(device.call('toString')).rejects.toMatchObject({ code: 'EOPNOTSUPP' });
    expect(await device.call('echo', 1)).toBe(1);
    expect(faults).toEqual([]);
  });

  test('a value too deep to be received fails alone, and a faked clock does no harm', async () => {
    const file = driverFile(
      "ops: { deep: (_, depth) => nest(depth), emit: (dev) => dev.emit('e', nest(4000)), one: () => 1 }",
      'const nest = (depth) => { let value = []; while (depth--) value = [value]; return value }; globalThis.performance = {};',
    );
    const { device, faults } = await bind(file, { isolation });
    await expect(device.call('deep', 6000)).rejects.toMatchObject({ code: 'EINVAL' });
    await device.call('emit').catch(() => {});
    expect([await device.call('one'), faults]).toEqual([1, []]);
  });

  test('calls of every size keep their order', async () => {
    const file = driverFile(
      'ops: { note: (_, serial, bytes) => [serial === next++, bytes] }',
      'let next = 0;',
    );
    const { device } = await bind(file, { isolation });
    const sizes = Array.from({ length: 5000 }, (_, serial) => (serial % 500 === 7 ? 700_001 : serial % 97));
    const answered: number[] = [];
    await Promise.all(
      sizes.map(async (size, serial) => {
        const bytes = new Uint8Array(size).fill(serial);
        const [inOrder, echo] = await device
          .open<{ ops: { note(dev: never, ...args: unknown[]): [boolean, Uint8Array] } }>()
          .note(serial, bytes);
        if (inOrder && Buffer.compare(echo, bytes) === 0) answered.push(serial);
      }),
    );
    expect(answered).toEqual([...sizes.keys()]);
  });

  test('what came before an answer is seen before it, and what came after, after', async () => {
    const file = driverFile(
      "ops: { a(dev) { dev.emit('e', 'before a') }, b(dev) { dev.emit('e', 'before b') } }",
    );
    const { device } = await bind(file, { isolation });
    const seen: unknown[] = [];
    device.on('e', (text) => seen.push(text));
    await Promise.all(['a', 'b'].map((op) => device.call(op).then(() => seen.push(op))));
    expect(seen).toEqual(['before a', 'a', 'before b', 'b']);
  });

  test("a loop of calls starves neither side's timers", async () => {
    const file = driverFile(
      'ops: { start() { setTimeout(() => (rang = true), 20) }, rang: () => rang }',
      'let rang = false;',
    );
    const { device } = await bind(file, { isolation });
    let rangHere = false;
    await device.call('start');
    setTimeout(() => (rangHere = true), 20);
    let calls = 0;
    while (calls < 1e6 && !((await device.call('rang')) && rangHere)) calls++;
    expect(calls).toBeLessThan(1e6);
  });

  test('an error keeps its message, code, cause and source line', async () => {
    const { device } = await bind(FAULTY, { isolation });
    await expect(device.call('fail', 'throw')).rejects.toMatchObject({
      message: 'thrown to order',
      code: 'EPROTO',
      cause: { name: 'RangeError', message: 'the cause' },
      stack: expect.stringMatching(/^Error: thrown to order\n +at .*drivers\/faulty\/faults\.ts:\d+:\d+/),
    });
  });

  test('an op that never answers times out, and the driver lives on', async () => {
    const { device, faults } = await bind(FAULTY, { isolation, timeoutMs: 1000 });
    await expect(device.call('fail', 'never-answer')).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    expect(await device.call('echo', 1)).toBe(1);
    expect(faults).toEqual([]);
  });

  test('a stall of the host is not held against a driver', async () => {
    const file = driverFile(
      "attributes: { a: { show: async (driver) => { await driver.lock.read(() => {}); return 'a' } } }, ops: { one: () => 1 }",
    );
    const { core, device, faults } = await bind(file, { isolation, timeoutMs: 1000 });
    const answers = [device.call('one'), device.call('one'), core.sysfs.read('/bus/platform/drivers/d/a')];
    await delay(0);
    answers.push(device.call('one'), device.call('one'));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1300);
    expect(await Promise.all(answers)).toEqual([1, 1, 'a', 1, 1]);
    expect(faults).toEqual([]);
  });

  test('probes that together far outlast the deadline are no hang', { tags: 'slow' }, async () => {
    const { core, faults } = await watchedCore();
    const file = driverFile(
      'async probe(dev) { for (const end = performance.now() + 0.2; performance.now() < end; ); await dev.checkpoint(1) }',
    );
    const count = isolation === 'thread' ? 10_000 : 5000;
    await core.addDevices(Array.from({ length: count }, (_, n) => ({ bus: 'platform', name: `d.${n}` })));
    const driver = await core.loadDriver(file, { isolation, timeoutMs: 1000 });
    await core.settle();
    expect([driver.devices.length, faults]).toEqual([count, []]);
  });
});

test('shared memory passes to a thread, and is refused to a process', async () => {
  const file = driverFile('ops: { poke(_, words) { words[0] = 7 } }');
  const words = new Int32Array(new SharedArrayBuffer(4));
  await (await bind(file)).device.call('poke', words);
  expect(words[0]).toBe(7);
  expect(await (await bind(FAULTY)).device.call('echo', new Blob(['abc']))).toMatchObject({ size: 3 });
  const { device } = await bind(file, { isolation: 'process' });
  await expect(device.call('poke', words)).rejects.toMatchObject({ code: 'EINVAL' });
});
