import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { Rwsem } from 'drivercore/rwsem';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { projectPath } from '../support/files.ts';

const IDLE = { writer: null, readers: [], waiters: [] };
const until = (holds: () => boolean) => vi.waitUntil(holds, { timeout: 50_000, interval: 1 });

async function remote(lock: Rwsem, { watched = true } = {}) {
  const worker = new Worker(projectPath('test/sync/fixtures/remote.mjs'), { workerData: lock.buffer });
  const id = worker.threadId;
  if (watched) lock.watch(worker);
  onTestFinished(() => worker.terminate().then(() => {}));
  await once(worker, 'message');
  const call = async (method: string): Promise<unknown> => {
    worker.postMessage(method);
    return (await once(worker, 'message'))[0];
  };
  /** Resolves once the thread is in the queue; `granted` resolves when it has the lock. */
  const queue = async (method: string) => {
    const granted = call(method);
    await until(() => lock.owners().waiters.includes(id));
    return { granted };
  };
  return { worker, id, call, queue };
}

describe('between threads', () => {
  test('readers share, and a writer waits for the last of them', async () => {
    const lock = Rwsem.create();
    const [reader, writer] = await Promise.all([remote(lock), remote(lock)]);
    lock.downRead();
    await reader.call('downRead');
    const { granted } = await writer.queue('downWrite');
    lock.upRead();
    expect(lock.owners()).toEqual({ writer: null, readers: [reader.id], waiters: [writer.id] });
    await reader.call('upRead');
    await granted;
    expect(lock.owners()).toEqual({ ...IDLE, writer: writer.id });
  });

  test('waiters are served in order, and readers together', async () => {
    const lock = Rwsem.create();
    const [a, b, c, d] = await Promise.all([remote(lock), remote(lock), remote(lock), remote(lock)]);
    lock.downWrite();
    const first = await c.queue('downWriteAsync');
    const readers = [await a.queue('downRead'), await d.queue('downReadAsync')];
    const last = await b.queue('downWrite');
    lock.upWrite();
    await first.granted;
    await c.call('upWrite');
    await Promise.all(readers.map(({ granted }) => granted));
    expect(lock.owners().waiters).toEqual([b.id]);
    await Promise.all([a.call('upRead'), d.call('upRead')]);
    await last.granted;
  });

  test('a waiting writer keeps new readers out, but not a blocking read by a thread that reads', async () => {
    const lock = Rwsem.create();
    const writer = await remote(lock);
    lock.downRead();
    const { granted } = await writer.queue('downWrite');
    expect(lock.tryDownRead()).toBe(false);
    const later = lock.downReadAsync();
    lock.downRead();
    lock.upRead();
    lock.upRead();
    await granted;
    expect(lock.owners().readers).toEqual([]);
    await writer.call('upWrite');
    await later;
  });

  test('a downgrade lets readers in and keeps writers out', async () => {
    const lock = Rwsem.create();
    const [reader, writer] = await Promise.all([remote(lock), remote(lock)]);
    lock.downWrite();
    const { granted } = await reader.queue('downRead');
    await writer.queue('downWrite');
    lock.downgradeWrite();
    await granted;
    expect(lock.owners()).toMatchObject({ writer: null, readers: { length: 2 }, waiters: [writer.id] });
  });

  test('an aborted writer lets in the readers behind it', async () => {
    const lock = Rwsem.create();
    const [holder, reader] = await Promise.all([remote(lock), remote(lock)]);
    await holder.call('downRead');
    const controller = new AbortController();
    const write = lock.downWriteAsync({ signal: controller.signal });
    const { granted } = await reader.queue('downRead');
    controller.abort(new Error('enough'));
    await expect(write).rejects.toThrow('enough');
    await granted;
  });

  test.for(['readForEver', 'writeForEver'])('threads that %s starve nobody', async (method) => {
    const lock = Rwsem.create({ stats: true });
    for (const { worker } of await Promise.all([remote(lock), remote(lock), remote(lock)])) {
      worker.postMessage(method);
    }
    await until(() => (lock.stats()?.[method === 'readForEver' ? 'read' : 'write'].acquired ?? 0) > 30);
    for (let round = 0; round < 10; round++) {
      expect(await lock.write(() => lock.owners().writer)).not.toBeNull();
      await lock.read(() => setImmediate());
    }
  });

  test('a thread cannot release what another holds', async () => {
    const lock = Rwsem.create();
    await (await remote(lock)).call('downRead');
    expect(() => lock.upRead()).toThrow(expect.objectContaining({ code: 'EPERM' }));
    expect(lock.isLocked).toBe(true);
  });
});

describe('when a thread dies', () => {
  test.for([
    ['downWrite', true],
    ['downRead', false],
  ] as const)('its %s is released, and ownerDied is %s', async ([method, ownerDied]) => {
    const lock = Rwsem.create();
    const holder = await remote(lock);
    await holder.call(method);
    const seen = lock.write(() => lock.ownerDied);
    await holder.worker.terminate();
    expect(await seen).toBe(ownerDied);
    expect(lock.ownerDied).toBe(ownerDied);
    lock.markConsistent();
    expect(lock.ownerDied).toBe(false);
  });

  test('a writer that only waited leaves no trace', async () => {
    const lock = Rwsem.create();
    const [writer, reader] = await Promise.all([remote(lock), remote(lock)]);
    lock.downRead();
    await writer.queue('downWrite');
    const { granted } = await reader.queue('downRead');
    await writer.worker.terminate();
    await granted;
    expect(lock.ownerDied).toBe(false);
    expect(lock.owners()).toMatchObject({ readers: { length: 2 }, waiters: [] });
  });

  test('watch() refuses a worker that has gone', async () => {
    const lock = Rwsem.create();
    const { worker } = await remote(lock);
    await worker.terminate();
    expect(() => lock.watch(worker)).toThrow(expect.objectContaining({ code: 'ESRCH' }));
  });
});

describe('slots', () => {
  test('running out names the remedy, and detach() frees one', async () => {
    const lock = Rwsem.create({ slots: 1 });
    await expect(remote(lock)).rejects.toMatchObject({
      code: 'ENOLCK',
      message: expect.stringMatching(/more `slots`/),
    });
    lock.detach();
    await remote(lock);
    await expect(lock.downReadAsync()).rejects.toMatchObject({ code: 'ENOLCK' });
  });

  test('a worker that ends in good order frees its slot unwatched', async () => {
    const lock = Rwsem.create({ slots: 2 });
    const { worker } = await remote(lock, { watched: false });
    worker.postMessage('exit');
    await once(worker, 'exit');
    expect(await (await remote(lock)).call('tryDownWrite')).toBe(true);
  });
});

describe('the process', () => {
  const run = async (code: string) => {
    const source = `import { Rwsem } from 'drivercore/rwsem'; const lock = Rwsem.create(); ${code}`;
    const options = { cwd: projectPath('.'), timeout: 50_000 };
    return (await promisify(execFile)(process.execPath, ['--input-type=module', '-e', source], options))
      .stdout;
  };

  // The timer of `AbortSignal.timeout` does not keep a process alive.
  test.for(['downRead', 'downWrite'])('lives while a wait behind %s is pending, then exits', async (hold) => {
    const wait = 'lock.downWriteAsync({ signal: AbortSignal.timeout(50) })';
    expect(await run(`lock.${hold}(); ${wait}.catch(({ name }) => console.log(name));`)).toBe(
      'TimeoutError\n',
    );
  });

  test('exits once a wait has been granted', async () => {
    expect(await run('lock.downRead(); lock.write(() => console.log("in")); lock.upRead();')).toBe('in\n');
  });
});
