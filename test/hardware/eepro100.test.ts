import type { Device, DriverOptions } from 'drivercore';
import { expect, type TestContext, test } from 'vitest';
import { type BackEnd, fixture, machineWith, nextEvent, nextLog, onEachBackEnd } from './support.ts';

const MAC = { a: '52:54:00:aa:bb:01', b: '52:54:00:aa:bb:02', c: '52:54:00:aa:bb:03' };

/** Frame `index` of a series that goes through every length from 60 to 1514. */
function frameTo(mac: string, index: number, length = 60 + (index % 1455)): Buffer {
  const frame = Buffer.alloc(length);
  for (let at = 0; at < length; at++) frame[at] = index * 31 + at * 7;
  frame.write(mac.replaceAll(':', ''), 'hex');
  frame.writeUInt32BE(index, 6);
  return frame;
}

const series = (mac: string, count: number, first = 0) =>
  Array.from({ length: count }, (_, index) => frameTo(mac, first + index));

/** What `device` receives from now until `last` has come. */
function framesUpTo(device: Device, last?: Buffer): Promise<Buffer[]> {
  const frames: Buffer[] = [];
  return new Promise((resolve) => {
    const stop = device.on<Uint8Array>('frame', (frame) => {
      frames.push(Buffer.from(frame));
      if (!last?.equals(frame)) return;
      stop();
      resolve(frames);
    });
  });
}

function expectSame(received: Buffer[], sent: Buffer[]): void {
  expect(received.length).toBe(sent.length);
  expect(sent.findIndex((frame, index) => !received[index]?.equals(frame))).toBe(-1);
}

async function cross(from: Device, to: Device, frames: Buffer[], atOnce = 500): Promise<void> {
  const arrived = framesUpTo(to, frames.at(-1));
  for (let at = 0; at < frames.length; at += atOnce) {
    await Promise.all(frames.slice(at, at + atOnce).map((frame) => from.call('send', frame)));
  }
  expectSame(await arrived, frames);
}

async function pair(
  context: TestContext,
  type: BackEnd,
  options: DriverOptions = {},
  module = 'drivercore/drivers/eepro100',
) {
  // Slots 3 and 7 share an interrupt line.
  const machine = await machineWith(context, type, [`i82559er,mac=${MAC.a}`, `i82557b,addr=7,mac=${MAC.b}`]);
  const driver = await machine.core.loadDriver(module, { timeoutMs: 30_000, ...options });
  await machine.core.settle();
  const [a, b] = machine.devices;
  return { ...machine, driver, a, b };
}

onEachBackEnd('eepro100 on %s hardware', { timeout: 180_000 }, (type) => {
  test('carries 10,000 frames of every legal size, intact and in order', {
    tags: 'slow',
  }, async (context) => {
    const { a, b, logs } = await pair(context, type);
    const frames = series(MAC.b, 10_000);
    await cross(a, b, frames, 1000);
    const bytes = frames.reduce((sum, frame) => sum + frame.length, 0);
    expect(await a.call('stats')).toMatchObject({
      txPackets: 10_000,
      txBytes: bytes,
      txErrors: 0,
      rxPackets: 0,
    });
    expect(await b.call('stats')).toMatchObject({
      rxPackets: 10_000,
      rxBytes: bytes,
      rxOverruns: 0,
      resets: 0,
    });
    expect(logs).toEqual([]);
  });

  test('carries frames both ways at once, and one at a time, from a process', async (context) => {
    const { a, b, logs } = await pair(context, type, { isolation: 'process' });
    await Promise.all([cross(a, b, series(MAC.b, 1500)), cross(b, a, series(MAC.a, 1500))]);
    await cross(a, b, series(MAC.b, 100), 1);
    expect(logs).toEqual([]);
  });

  test('has the MAC of its EEPROM, a class and a debug attribute', async (context) => {
    const { core, a, b } = await pair(context, type);
    expect([await a.call('mac'), await b.call('mac')]).toEqual([MAC.a, MAC.b]);
    expect(await core.sysfs.list('/class/net')).toEqual([a.name, b.name]);
    expect(await core.sysfs.read(`${b.path}/address`)).toBe(`${MAC.b}\n`);
    const debug = '/bus/pci/drivers/eepro100/debug';
    expect(await core.sysfs.read(debug)).toBe('0\n');
    await expect(core.sysfs.write(debug, 'loud')).rejects.toMatchObject({ code: 'EINVAL' });
    await core.sysfs.write(debug, '2\n');
    expect(await core.sysfs.read(debug)).toBe('2\n');
    const logged = nextLog(core, /received 60 bytes/);
    await a.call('send', frameTo(MAC.b, 0));
    expect(await logged).toMatchObject({ device: b.name });
  });

  test('filters by address, pads short frames and refuses illegal ones', async (context) => {
    const { a, b } = await pair(context, type);
    const wanted = [frameTo('ff:ff:ff:ff:ff:ff', 1), frameTo('01:00:5e:00:00:fb', 2), frameTo(MAC.b, 3)];
    const arrived = framesUpTo(b, wanted.at(-1));
    const short = frameTo(MAC.b, 4, 14);
    for (const frame of [frameTo(MAC.c, 0), short, ...wanted]) await a.call('send', frame);
    expectSame(await arrived, [Buffer.concat([short], 60), ...wanted]);
    await expect(a.call('send', new Uint8Array(1515))).rejects.toMatchObject({ code: 'EMSGSIZE' });
    await expect(a.call('send', new Uint8Array(13))).rejects.toMatchObject({ code: 'EINVAL' });
    await expect(a.call('send', 'text')).rejects.toMatchObject({ code: 'EINVAL' });
  });

  test("takes other cards' frames when promiscuous", async (context) => {
    const { a, b } = await pair(context, type, { params: { promiscuous: true } });
    await cross(a, b, series(MAC.c, 3));
  });

  test('loses no frame that it took before a suspend, and goes on after it', {
    tags: 'slow',
  }, async (context) => {
    const { core, a, b, logs } = await pair(context, type);
    for (let cycle = 0; cycle < 3; cycle++) {
      const frames = series(MAC.b, 300);
      const sent = cross(a, b, frames);
      await core.suspend();
      await sent;
      await expect(a.call('send', frames[0])).rejects.toMatchObject({ code: 'ENETDOWN' });
      await core.resume();
      await cross(b, a, series(MAC.a, 100));
    }
    expect(logs).toEqual([]);
  });

  test.for([false, true])(
    'goes on after hot-plug (surprise: %s)',
    { tags: 'slow' },
    async (surprise, context) => {
      const { core, source, a, b, driver } = await pair(context, type);
      const underWay = Promise.allSettled(series(MAC.a, 500).map((frame) => b.call('send', frame)));
      await nextEvent(a, 'frame');
      await source.unplug(b, { surprise });
      for (const result of await underWay) {
        if (result.status === 'rejected') expect(result.reason).toMatchObject({ code: 'ENODEV' });
      }
      await expect(b.call('mac')).rejects.toMatchObject({ code: 'ENODEV' });
      const c = await source.plug(`i82559er,addr=7,mac=${MAC.c}`);
      await core.settle();
      await cross(a, c, series(MAC.c, 600));
      await cross(c, a, series(MAC.a, 600));
      expect(driver.stats.faults).toBe(0);
    },
  );

  test.for(['thread', 'process'] as const)(
    'goes on through the same handles after its %s is killed mid-transfer',
    { tags: 'slow' },
    async (isolation, context) => {
      const { core, a, b, driver, logs } = await pair(
        context,
        type,
        { isolation },
        fixture('mortal-eepro100.ts'),
      );
      for (let kills = 1; kills <= 2; kills++) {
        const pid = Number(await a.call('pid'));
        const before = series(MAC.b, 3000);
        const after = series(MAC.b, 700, before.length);
        const arrived = framesUpTo(b, after.at(-1));
        const sends = Promise.allSettled(before.map((frame) => a.call('send', frame)));
        if (isolation === 'thread') await expect(a.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
        else await nextEvent(b, 'frame').then(() => process.kill(pid, 'SIGKILL'));
        expect((await sends).at(-1)).toMatchObject({ reason: { code: 'EOWNERDEAD' } });
        await core.settle();
        await Promise.all(after.map((frame) => a.call('send', frame)));
        const received = await arrived;
        expectSame(received, [...before.slice(0, received.length - after.length), ...after]);
        expect(driver.stats.restarts).toBe(kills);
      }
      expect(logs.filter(({ message }) => /DMA|irq|reset/.test(message))).toEqual([]);
    },
  );
});
