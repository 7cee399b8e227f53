import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { bind, driverFile, MODES } from './support/core.ts';

const timeoutMs = 400;
const PRELUDE = `let oldestMs = 0;
  const begin = (sentAt) => (oldestMs = Math.max(oldestMs, Date.now() - sentAt));
  const work = (sentAt) => { begin(sentAt); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10) };`;
const MEMBERS = `ops: { work: (_, sentAt) => work(sentAt), oldest: () => oldestMs },
  attributes: { a: { mode: 0o200, store: (text) => work(Number(text)) } },
  async probe(dev) { for (let i = 0; i < 3; i++) await dev.checkpoint(i) }`;

const outcome = (call: Promise<unknown>) => call.then(() => 'answered').catch(({ code }) => String(code));

/** Makes a call every 5 ms, and gives the outcomes. */
async function offer(count: number, call: () => Promise<unknown>): Promise<string[]> {
  const calls: Promise<string>[] = [];
  for (const start = performance.now(); calls.length < count; await delay(5)) {
    while (calls.length < (performance.now() - start) / 5) calls.push(outcome(call()));
  }
  return Promise.all(calls);
}

describe.each(MODES)('in a %s', (isolation) => {
  test.each(['op', 'store'])(
    'at twice its capacity a driver answers many of each %s, and runs none late',
    { tags: 'slow' },
    async (kind) => {
      const { core, device, faults } = await bind(driverFile(MEMBERS, PRELUDE), { isolation, timeoutMs });
      const outcomes = await offer(500, () =>
        kind === 'op'
          ? device.call('work', Date.now())
          : core.sysfs.write('/bus/platform/drivers/d/a', `${Date.now()}`),
      );
      expect(new Set(outcomes)).toEqual(new Set(['answered', 'ETIMEDOUT']));
      expect(outcomes.slice(-200).filter((it) => it === 'answered').length).toBeGreaterThan(20);
      // The deadline leaves out any moments in which this process could not run.
      expect(await device.call('oldest')).toBeLessThan(2 * timeoutMs);
      expect(faults).toEqual([]);
    },
  );

  test("an op's own queue is kept short too, and serves when the load stops", { tags: 'slow' }, async () => {
    const file = driverFile(
      'ops: { work: () => (tail = tail.then(() => new Promise((done) => setTimeout(done, 10)))) }',
      'let tail = Promise.resolve();',
    );
    const { device, faults } = await bind(file, { isolation, timeoutMs });
    const outcomes = await offer(700, () => device.call('work'));
    expect(outcomes.slice(-200).filter((it) => it === 'answered').length).toBeGreaterThan(20);
    expect([await outcome(device.call('work')), faults]).toEqual(['answered', []]);
  });

  test('a probe whose answers lie behind a backlog of ops is no hang', { tags: 'slow' }, async () => {
    const { core, device, driver, faults } = await bind(driverFile(MEMBERS, PRELUDE), {
      isolation,
      timeoutMs,
    });
    let calls = 0;
    await offer(500, () => {
      if (++calls === 150) void core.addDevice({ bus: 'platform', name: 'd.1' });
      return device.call('work', Date.now());
    });
    await core.settle();
    expect([driver.devices.length, faults]).toEqual([2, []]);
  });

  describe('an argument that memoryMb cannot hold', { tags: 'slow' }, () => {
    const members = `ops: {
      size: (_, value) => value.length,
      hold: (_, bytes) => released.then(() => bytes.length),
      release: () => release(),
      keep: (_, bytes) => void kept.push(bytes),
    }`;
    const prelude = 'const kept = []; let release; const released = new Promise((done) => (release = done));';
    const start = () => bind(driverFile(members, prelude), { isolation, memoryMb: 32 });

    test.each([
      ['larger than the budget', () => new Uint8Array(40 << 20)],
      ['larger than what is left of it', () => new Uint8Array(31 << 20)],
      ['small only until it is decoded', () => Array.from({ length: 800_000 }, () => ({}))],
    ])('is refused when it is %s', async (_, make) => {
      const { device, faults } = await start();
      await expect(device.call('size', make())).rejects.toMatchObject({ code: 'EMSGSIZE' });
      expect([await device.call('size', new Uint8Array(16 << 20)), faults]).toEqual([16 << 20, []]);
    });

    test.each([8 << 20, 256 << 10])('is refused while others of %i bytes fill it', async (size) => {
      const { device, faults } = await start();
      const bytes = new Uint8Array(size);
      const calls = Array.from({ length: (48 << 20) / size }, () => outcome(device.call('hold', bytes)));
      await device.call('release');
      expect(new Set(await Promise.all(calls))).toEqual(new Set(['answered', 'EMSGSIZE']));
      expect([await device.call('hold', bytes), faults]).toEqual([size, []]);
    });

    test('does not hide a driver that hoards its arguments', async () => {
      const { device, faults } = await start();
      const bytes = new Uint8Array(64 << 10);
      let last;
      while ((last = await outcome(device.call('keep', bytes))) === 'answered');
      expect([last, faults]).toMatchObject(['EOWNERDEAD', [{ kind: 'memory' }]]);
    });
  });
});
