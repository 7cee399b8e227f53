import type { Device, Isolation } from 'drivercore';
import { expect, type TestContext, test } from 'vitest';
import {
  type BackEnd,
  fixture,
  machineWith,
  nextEvent,
  nextLog,
  onEachBackEnd,
  testCore,
} from './support.ts';

const run = (device: Device, ...steps: unknown[][]) => device.call('run', steps);
const raise = (device: Device, causes = 1) => run(device, [0, 'write32', 0x60, causes]);
const DECODING = 3;
const BUS_MASTER = 4;

/** Two edu devices on one interrupt line. */
async function edus(context: TestContext, type: BackEnd, isolation: Isolation = 'thread') {
  const machine = await machineWith(context, type, ['edu', 'edu,addr=7']);
  await machine.core.loadDriver(fixture('prober.ts'), { isolation, timeoutMs: 30_000 });
  await machine.core.settle();
  return { ...machine, a: machine.devices[0], b: machine.devices[1] };
}

onEachBackEnd('on %s hardware', {}, (type) => {
  test.for(['thread', 'process'] as const)(
    'accesses from a %s are checked and ordered',
    async (where, context) => {
      const { a, b } = await edus(context, type, where);
      expect(await a.call('size', 0)).toBe(1 << 20);
      await expect(a.call('size', 1)).rejects.toMatchObject({ code: 'ENXIO' });
      const values = Array.from({ length: 400 }, (_, index) => index * 0x01_0101);
      const pairs = values.flatMap((value) => [
        [0, 'write32', 4, value],
        [0, 'read32', 4],
      ]);
      expect(await run(a, ...pairs)).toEqual(values.flatMap((value) => [undefined, ~value >>> 0]));

      const address = await a.call('alloc', 100);
      expect(Number(address) % 4096).toBe(0);
      const cases = [
        [[0, 'write32', 4, 1 << 31], undefined],
        [[0, 'read32', 4], 0x7fff_ffff],
        [[0, 'read32', (1 << 20) - 4], 0xffff_ffff],
        [[0, 'read8', 1 << 20], 'ERANGE'],
        [[0, 'read32', -4], 'ERANGE'],
        [[0, 'read32', 2], 'EINVAL'],
        [[0, 'read32', '4'], 'EINVAL'],
        [[0, 'write32', 4, Number.NaN], 'EINVAL'],
        [[0, 'write32', 4, 2 ** 32], 'ERANGE'],
        [[0, 'write8', 4, 256], 'ERANGE'],
        [['config', 'read32', 0], 0x11e8_1234],
        [['config', 'read16', 2], 0x11e8],
        [['config', 'read8', 0x3c], 10],
        [['config', 'read8', 256], 'ERANGE'],
        [['config', 'write32', 0x10, 0], 'EPERM'],
        [['config', 'write8', 0x0c, 16], undefined],
        [['config', 'read8', 0x0c], 16],
        [['dma0', 'write', 98, Uint8Array.of(7, 8)], undefined],
        [['dma0', 'write', 99, Uint8Array.of(1, 2)], 'ERANGE'],
        [['dma0', 'write', 0, 'text'], 'EINVAL'],
        [['dma0', 'read', 97], Uint8Array.of(0, 7, 8)],
        [['dma0', 'read', 0, -1], 'ERANGE'],
        [['dma0', 'free'], undefined],
        [['dma0', 'read'], 'EFAULT'],
        [['dma0', 'free'], 'EFAULT'],
      ] as const;
      expect(await run(a, ...cases.map(([step]) => [...step]))).toEqual(cases.map(([, result]) => result));

      await expect(b.call('alloc', 0)).rejects.toMatchObject({ code: 'EINVAL' });
      await b.call('alloc', 16 << 20);
      await expect(b.call('alloc', 1)).rejects.toMatchObject({ code: 'ENOMEM' });
    },
  );

  test('an interrupt is a level, and a stalled handler holds up no other on its line', async (context) => {
    const { a, b } = await edus(context, type);
    expect(a.resources.at(-1)).toEqual(b.resources.at(-1));
    await raise(a);
    await Promise.all([nextEvent(a, 'irq'), a.call('listen', 'stall')]);
    await b.call('listen', 'rewriteCommand');
    await expect(b.call('listen', 'ignore')).rejects.toMatchObject({ code: 'EBUSY' });
    for (const causes of [2, 4, 8]) {
      expect((await Promise.all([nextEvent(b, 'irq'), raise(b, causes)]))[0]).toBe(causes);
    }
    expect([await a.call('handled'), await b.call('handled')]).toEqual([1, 3]);
  });

  test.for([
    ['ignore', /did not acknowledge/],
    ['disown', /not its device's/],
  ] as const)('an interrupt is masked and reported when handlers %s it', async ([how, why], context) => {
    const { core, a, b } = await edus(context, type);
    await Promise.all([a.call('listen', how), b.call('listen', 'acknowledge')]);
    const [report] = await Promise.all([nextLog(core, /irq 10: nobody cared/), raise(a)]);
    expect(report).toMatchObject({ level: 'warn', device: a.name, message: expect.stringMatching(why) });
    await Promise.all([nextEvent(b, 'irq'), raise(b)]);
    expect([await a.call('handled'), await b.call('handled')]).toEqual([1000, 1]);
  });

  test('a device that is always busy is not taken for a storm', async (context) => {
    const { a, logs } = await edus(context, type);
    await a.call('listen', 'busy');
    expect((await Promise.all([nextEvent(a, 'irq'), raise(a)]))[0]).toBe(1200);
    expect(logs).toEqual([]);
  });

  test("a crash turns bus mastering off, and a binding's buffers go with it", async (context) => {
    const { core, a } = await edus(context, type);
    const first = await a.call('alloc', 16 << 20);
    expect(await run(a, ['config', 'read16', 4])).toEqual([DECODING | BUS_MASTER]);
    await expect(a.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    await core.settle();
    expect(await run(a, ['config', 'read16', 4])).toEqual([DECODING]);
    // Eight times the limit of a binding is more than the machine has, were they kept.
    for (let round = 0; round < 8; round++) {
      await core.sysfs.write('/bus/pci/drivers/prober/unbind', a.name);
      await core.sysfs.write('/bus/pci/drivers/prober/bind', a.name);
      const address = await a.call('alloc', 16 << 20);
      if (round === 0) expect(address).not.toBe(first);
      expect(await run(a, ['dma0', 'read', 0, 2], ['dma0', 'write', 0, Uint8Array.of(9, 9)])).toEqual([
        Uint8Array.of(0, 0),
        undefined,
      ]);
    }
  });

  test.for(['source', 'device'] as const)(
    'reads give all ones after a surprise by the %s',
    async (by, context) => {
      const { core, source, a, b } = await edus(context, type);
      await (by === 'source' ? source.unplug(a, { surprise: true }) : a.remove({ surprise: true }));
      expect(await b.call('atRemove')).toEqual([0xff, 0xffff, 0xffff_ffff, 0xffff_ffff]);
      const again = await source.plug('edu');
      await core.settle();
      expect(again.name).toBe(a.name);
      await source.unplug(b.name);
      expect(await again.call('atRemove')).toMatchObject({ 2: 0x0100_00ed, 3: 0x11e8_1234 });
    },
  );
});

test('a device with no hardware behind it rejects EOPNOTSUPP', async () => {
  const { core } = await testCore();
  await core.loadDriver(fixture('prober.ts'));
  const device = await core.addDevice({ bus: 'pci', name: '0000:00:03.0', vendor: 1, device: 2 });
  await core.settle();
  for (const [op, argument] of [
    ['size', 0],
    ['alloc', 1],
    ['listen', 'ignore'],
    ['listen', 'ignore'],
  ] as const) {
    await expect(device.call(op, argument)).rejects.toMatchObject({ code: 'EOPNOTSUPP' });
  }
  expect(await run(device, ['config', 'read8', 0])).toEqual(['EOPNOTSUPP']);
});
