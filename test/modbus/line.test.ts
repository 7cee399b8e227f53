/** Late replies, echoes and noise, put on the wire to libmodbus. Its holding register N holds 1000 + N. */
import { describe, expect, type TestContext, test } from 'vitest';
import { projectPath } from '../support/files.ts';
import { addPort, instrument, start, type Wire } from './support.ts';

async function rig(context: TestContext, params: object = {}) {
  const meter = instrument(context);
  const wire = await meter.plugThroughWire();
  const { core, driver } = await start(
    { registers: [], replyMs: 500, ...params },
    projectPath('test/modbus/killable.mjs'),
  );
  const device = await addPort(core, meter.path);
  const read = (address: number) => device.call('readRegisters', { address });
  const write = (address: number, ...values: number[]) => device.call('writeRegisters', { address, values });
  const byHand = (file: string) => core.sysfs.write(`/bus/tty/drivers/modbus-rtu/${file}`, 'meter');
  return { wire, core, driver, device, read, write, byHand };
}

type Rig = Awaited<ReturnType<typeof rig>>;

/** Keeps the next reply off the wire, and gives it. */
function intercept(wire: Wire): Promise<Buffer> {
  return new Promise((resolve) => {
    wire.onReply = (bytes) => {
      wire.onReply = (later) => wire.toDriver(later);
      resolve(bytes);
    };
  });
}

/** The worst moment for late replies: just after the next request has gone out. */
function deliverOnRequest(wire: Wire, late: Buffer[]): void {
  wire.onRequest = (bytes) => {
    for (const reply of late.splice(0)) wire.toDriver(reply);
    wire.toUnit(bytes);
  };
}

const BREAKS: Record<string, (rig: Rig) => Promise<unknown>> = {
  'a sleep': ({ core }) => core.suspend().then(() => core.resume()),
  'a reload': ({ driver }) => driver.reload(),
  'a new bind': ({ byHand }) => byHand('unbind').then(() => byHand('bind')),
  async 'a crash'({ driver, device }) {
    expect(driver.isolation).toBe('process');
    process.kill(Number(await device.call('pid')), 'SIGKILL');
    await expect.poll(() => driver.stats.restarts, { timeout: 30_000 }).toBe(1);
    await device.call('read');
  },
};

describe('a late reply is not taken for another register', { tags: 'slow' }, () => {
  test.for(['nothing', ...Object.keys(BREAKS)])('after a timeout and %s', async (name, context) => {
    const it = await rig(context);
    const late = intercept(it.wire);
    await expect(it.read(20)).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    await BREAKS[name]?.(it);
    deliverOnRequest(it.wire, [await late]);
    expect([await it.read(10), await it.read(11)]).toEqual([[1010], [1011]]);
  });

  test.for(Object.keys(BREAKS))('when %s comes during the request', async (name, context) => {
    const it = await rig(context, { replyMs: 2500 });
    await it.read(0);
    // A slow unit, which is within its time.
    let heard = () => {};
    it.wire.onReply = (bytes) => {
      setTimeout(() => it.wire.toDriver(bytes), 1500);
      heard();
    };
    const cut = it.read(20).catch(() => [1020]);
    await new Promise<void>((resolve) => (heard = resolve));
    await BREAKS[name]?.(it);
    expect([await it.read(10), await it.read(11), await cut]).toEqual([[1010], [1011], [1020]]);
  });

  test('when several come at once', async (context) => {
    const { wire, read } = await rig(context);
    const late: Buffer[] = [];
    for (const address of [20, 21, 22]) {
      const reply = intercept(wire);
      await expect(read(address)).rejects.toMatchObject({ code: 'ETIMEDOUT' });
      late.push(await reply);
    }
    deliverOnRequest(wire, late);
    expect([await read(10), await read(11)]).toEqual([[1010], [1011]]);
  });

  test('nor for the answer to another write', async (context) => {
    const { wire, read, write } = await rig(context);
    await read(0);
    const reply = intercept(wire);
    await expect(write(1, 5, 6)).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    const late = [await reply];
    wire.onRequest = () => late.splice(0).map((bytes) => wire.toDriver(bytes));
    await expect(write(1, 7, 8)).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  });
});

const ECHOES: Record<string, (wire: Wire) => void> = {
  'in pieces'(wire) {
    wire.onRequest = async (bytes) => {
      for (const byte of bytes)
        await new Promise((done) => setTimeout(done, 1, wire.toDriver(Buffer.of(byte))));
      wire.toUnit(bytes);
    };
  },
  'glued to the reply, with stray bytes'(wire) {
    wire.onRequest = (bytes) => {
      wire.onReply = (reply) => wire.toDriver(Buffer.concat([Buffer.of(0xff), bytes, Buffer.of(0), reply]));
      wire.toUnit(bytes);
    };
  },
};

test.for(Object.keys(ECHOES))(
  'works through an echo that comes %s',
  { tags: 'slow' },
  async (name, context) => {
    const { wire, device, read, write } = await rig(context, { replyMs: 20_000 });
    ECHOES[name]?.(wire);
    await expect(write(400, 1)).rejects.toMatchObject({ code: 'ENXIO' });
    await write(1, 5);
    await write(2, 6, 7);
    expect([await read(1), await read(3)]).toEqual([[5], [7]]);
    // With a zero after it, the echo of each would be a good reply.
    for (const lookalike of [
      { table: 'coil', address: 768, count: 24 },
      { table: 'discrete', address: 768, count: 17 },
      { table: 'holding', address: 1024, count: 2 },
      { table: 'input', address: 1024, count: 2 },
    ]) {
      await expect(device.call('readRegisters', lookalike)).rejects.toMatchObject({ code: 'ENXIO' });
    }
  },
);

test.for([
  ['writeRegisters', { address: 512, values: [1] }],
  ['writeRegisters', { address: 5, values: [1, 2] }],
  ['readRegisters', { table: 'coil', address: 768, count: 24 }],
] as const)('an echo alone does not answer a first %s %j', { tags: 'slow' }, async ([op, what], context) => {
  const { wire, device } = await rig(context);
  wire.onRequest = (bytes) => wire.toDriver(bytes);
  await expect(device.call(op, what)).rejects.toMatchObject({ code: 'ETIMEDOUT' });
});

test('an ordinary line costs one extra read, and only if a write comes first', {
  tags: 'slow',
}, async (context) => {
  const { wire, read, write } = await rig(context, { replyMs: 20_000 });
  const functions: unknown[] = [];
  wire.onRequest = (bytes) => {
    functions.push(bytes[1]);
    wire.toUnit(bytes);
  };
  await write(1, 5);
  await write(1, 6);
  expect(await read(1)).toEqual([6]);
  expect(functions).toEqual([3, 6, 6, 3]);
});

test('writes to a unit that ignores reads, and through noise', { tags: 'slow' }, async (context) => {
  const { wire, read, write } = await rig(context);
  wire.onRequest = (bytes) => {
    if (bytes[1] !== 3) wire.toUnit(bytes);
  };
  wire.onReply = (bytes) => wire.toDriver(Buffer.concat([Buffer.from('070307830706ff', 'hex'), bytes]));
  await write(1, 5);
  wire.onRequest = (bytes) => wire.toUnit(bytes);
  await write(2, 6);
  expect([await read(1), await read(2)]).toEqual([[5], [6]]);
});
