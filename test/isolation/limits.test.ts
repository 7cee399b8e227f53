import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { describe, expect, test, vi } from 'vitest';
import { needs } from '../support/needs.ts';
import { bind, driverFile, FAULTY, isRunning, MODES, nextFault } from './support/core.ts';

const PATIENT = { timeout: 50_000 };

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const address = server.address();
  await once(server.close(), 'close');
  return typeof address === 'object' && address ? address.port : 0;
}

describe.each(MODES)('in a %s', (isolation) => {
  test('each log line and event of a flood is either delivered or counted as dropped', async () => {
    const file = driverFile(`ops: { flood(dev) {
      for (let i = 0; i < 20000; i++) console.log('x'.repeat(1000));
      const bytes = new Uint8Array(1 << 20);
      for (let i = 0; i < 2000; i++) dev.emit('noise', bytes);
    } }`);
    const { device, driver, logs, faults } = await bind(file, { isolation });
    let heard = 0;
    device.on('noise', () => heard++);
    await device.call('flood');
    const { droppedLogs, droppedEvents } = driver.stats;
    expect(Math.min(droppedLogs, droppedEvents, heard)).toBeGreaterThan(0);
    expect(logs.filter(({ level }) => level === 'info').length + droppedLogs).toBe(20_000);
    expect(heard + droppedEvents).toBe(2000);
    expect(logs.map(({ message }) => message)).toContain(
      'it sends events faster than allowed; some are being dropped',
    );
    expect(faults).toEqual([]);
  });

  test("an outsize checkpoint is refused, with the driver's line in the stack", async () => {
    const file = driverFile('ops: { async save(dev, size) { await dev.checkpoint(new Uint8Array(size)) } }');
    const { device } = await bind(file, { isolation });
    const refused = { code: 'E2BIG', stack: expect.stringContaining(`${file}:2:`) };
    await expect(device.call('save', 17 << 20)).rejects.toMatchObject(refused);
    await device.call('save', 15 << 20);
  });

  test.each([
    ['shared memory', 'new Uint8Array(new SharedArrayBuffer(8 << 20)).fill(1)'],
    ['Blobs', 'new Blob([chunk])'],
  ])('%s counts against the budget', async (_, make) => {
    const file = driverFile(
      `ops: { hoard() { while (kept.length < 40) kept.push(${make}) } }`,
      'const kept = [], chunk = Buffer.alloc(8 << 20, 1);',
    );
    const { core, device } = await bind(file, { isolation, memoryMb: 48 });
    const [fault] = await Promise.all([nextFault(core), device.call('hoard').catch(() => {})]);
    expect(fault.kind).toBe('memory');
  });

  test('a large argument counts once', async () => {
    const file = driverFile(
      'ops: { hold: (_, bytes) => new Promise((done) => setTimeout(() => done(bytes.length), 200)) }',
    );
    const { device } = await bind(file, { isolation, memoryMb: 64 });
    expect(await device.call('hold', new Uint8Array(32 << 20))).toBe(32 << 20);
  });

  test("a driver is not blamed for the host's slow listener", { tags: 'slow' }, async () => {
    const file = driverFile(
      "ops: { burst(dev) { for (let i = 0; i < 150; i++) dev.emit('e', 'x'.repeat(30000)) } }",
    );
    const { device, faults } = await bind(file, { isolation, timeoutMs: 2000 });
    let heard = 0;
    device.on('e', () => {
      heard++;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
    });
    // The op itself does outlast its deadline.
    await device.call('burst').catch(() => {});
    await vi.waitUntil(() => heard === 150 || faults.length > 0, PATIENT);
    expect(faults).toEqual([]);
  });

  test('an idle driver is no hang while its beat waits behind its own events', { tags: 'slow' }, async () => {
    const file = driverFile("ops: { burst(dev) { for (let i = 0; i < 150; i++) dev.emit('e') } }");
    const { device, faults } = await bind(file, { isolation, timeoutMs: 1000 });
    const nobody = new Int32Array(new SharedArrayBuffer(4));
    let heard = 0;
    device.on('e', () => {
      heard++;
      Atomics.wait(nobody, 0, 0, 12);
    });
    await device.call('burst').catch(() => {});
    await vi.waitUntil(() => heard === 150 || faults.length > 0, PATIENT);
    expect(faults).toEqual([]);
  });

  test.for(['exit', 'unload'])(
    'the processes that a driver started end with it, at its %s',
    async (end, context) => {
      needs(context, "/proc's lists of children", existsSync('/proc/thread-self/children'));
      const file = driverFile(
        "ops: { start: () => spawn('sleep', ['55'], { stdio: 'ignore' }).pid, exit: () => process.exit() }",
        "import { spawn } from 'node:child_process';",
      );
      const { device, driver } = await bind(file, { isolation });
      const pid = Number(await device.call('start'));
      expect(isRunning(pid)).toBe(true);
      await (end === 'unload' ? driver.unload() : device.call('exit').catch(() => {}));
      await vi.waitUntil(() => !isRunning(pid), { timeout: 30_000 });
    },
  );

  test('garbage does not count against the budget', { tags: 'slow' }, async () => {
    const file = driverFile(
      'ops: { churn() { for (let i = 0; i < 100; i++) last = [Buffer.alloc(4 << 20, 1), new Array(4e5).fill(i)] } }',
      'let last;',
    );
    const { device, faults } = await bind(file, { isolation, memoryMb: 40 });
    await device.call('churn');
    await device.call('churn');
    expect(faults).toEqual([]);
  });

  test('memory and event-loop use are shown for each driver', async () => {
    const file = driverFile(`ops: { load() {
      globalThis.kept = Buffer.alloc(60 << 20);
      setInterval(() => { for (const end = Date.now() + 20; Date.now() < end; ); }, 1);
    } }`);
    const { core, device, driver } = await bind(file, { isolation });
    const other = await core.loadDriver(FAULTY, { isolation });
    await device.call('load');
    await vi.waitUntil(
      () => driver.stats.memoryBytes > 60 << 20 && driver.stats.eventLoopUtilization > 0.6,
      PATIENT,
    );
    await vi.waitUntil(() => other.stats.eventLoopUtilization < 0.2, PATIENT);
    expect(other.stats.memoryBytes).toBeGreaterThan(1 << 20);
    expect(other.stats.memoryBytes).toBeLessThan(30 << 20);
  });

  test('a port is free before the next generation probes', async () => {
    const port = await freePort();
    const { core, device, faults } = await bind(FAULTY, { isolation, params: { port } });
    await expect(device.call('fail', 'throw-in-timer')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    await core.settle();
    expect([device.driver?.state, faults.length]).toEqual(['running', 1]);
    await once(connect(port, '127.0.0.1').resume(), 'close');
  });

  test('a driver that starts well and always dies later is quarantined, with the reason on show', async () => {
    const params = { fault: 'throw-in-timer', at: 'timer', afterMs: 50 };
    const { driver } = await bind(FAULTY, { isolation, params, restart: { max: 3 } });
    await vi.waitUntil(() => driver.state === 'quarantined', PATIENT);
    expect(driver.lastFault).toMatchObject({ message: 'thrown in a timer', action: 'quarantine' });
  });

  test('what a driver sends after its fault has been seen is ignored', async () => {
    const file = driverFile(
      "ops: { babble(dev) { globalThis.kept = Buffer.alloc(64 << 20); for (const end = Date.now() + 40000; Date.now() < end; ) dev.emit('noise') } }",
    );
    const { core, device, driver } = await bind(file, { isolation, memoryMb: 32 });
    const states = new Set<string>();
    device.on('noise', () => states.add(driver.state));
    const fault = nextFault(core);
    await expect(device.call('babble')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    await core.settle();
    expect([(await fault).kind, [...states], driver.state]).toEqual(['memory', ['running'], 'running']);
  });

  test('an op that dies after an await is named among the calls in flight', async () => {
    const file = driverFile(
      "ops: { wait: () => new Promise(() => {}), async doom() { await readdir('.'); process.exit(1) } }",
      "import { readdir } from 'node:fs/promises';",
    );
    const { device, faults } = await bind(file, { isolation });
    await Promise.allSettled([device.call('wait'), device.call('doom')]);
    expect(faults).toMatchObject([{ device: 'd.0', callback: 'op:doom' }]);
  });
});
