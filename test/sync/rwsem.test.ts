import { getEventListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { Rwsem } from 'drivercore/rwsem';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';

const failure = (code: string, message: RegExp) =>
  expect.objectContaining({ name: 'DriverError', code, message: expect.stringMatching(message) });

describe('within one thread', () => {
  test('read() and write() give the result, and release after a failure', async () => {
    const lock = Rwsem.create();
    expect(await lock.read(() => lock.owners().readers)).toEqual([threadId]);
    expect(await lock.write(async () => lock.owners().writer)).toBe(threadId);
    await expect(lock.write(() => Promise.reject(new Error('no')))).rejects.toThrow('no');
    await expect(lock.read(() => JSON.parse('{'))).rejects.toThrow(SyntaxError);
    expect(lock.isLocked).toBe(false);
  });

  test('write() releases a hold that its function downgraded', async () => {
    const lock = Rwsem.create();
    await lock.write(() => lock.downgradeWrite());
    expect(lock.isLocked).toBe(false);
  });

  test('handles on copies of a buffer share one slot and their holds', () => {
    const lock = Rwsem.create({ slots: 1 });
    const other = Rwsem.attach(structuredClone(lock.buffer));
    lock.downWrite();
    expect(other.tryDownRead()).toBe(false);
    other.upWrite();
    expect(lock.isLocked).toBe(false);
  });

  test('10,000 readers with one signal wait behind a writer, then hold together', async () => {
    const lock = Rwsem.create();
    const { signal } = new AbortController();
    lock.downWrite();
    const readers = Array.from({ length: 10_000 }, () => lock.downReadAsync({ signal }));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    lock.upWrite();
    await Promise.all(readers);
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
    for (let left = readers.length; left > 1; left--) lock.upRead();
    expect(lock.tryDownWrite()).toBe(false);
    lock.upRead();
    expect(lock.tryDownWrite()).toBe(true);
  });

  test('an aborted signal rejects even when the lock is free', async () => {
    const lock = Rwsem.create();
    await expect(lock.downWriteAsync({ signal: AbortSignal.abort('late') })).rejects.toBe('late');
    expect(lock.isLocked).toBe(false);
  });

  test('any sequence of requests, aborts and releases is served first come, first served', async () => {
    const moves = fc.constantFrom('read', 'write', 'release', 'release', 'downgrade', 'abort', 'try');
    const property = fc.asyncProperty(
      fc.array(fc.tuple(moves, fc.nat()), { size: 'medium' }),
      async (script) => {
        const lock = Rwsem.create();
        const queue: { id: number; writes: boolean; controller: AbortController }[] = [];
        const [granted, expected]: [number[], number[]] = [[], []];
        /** The number of readers, or -1 for a writer. */
        let holds = 0;
        for (const [id, [move, pick]] of script.entries()) {
          if (move === 'read' || move === 'write') {
            const controller = new AbortController();
            queue.push({ id, writes: move === 'write', controller });
            const asked = move === 'write' ? lock.downWriteAsync(controller) : lock.downReadAsync(controller);
            asked.then(() => granted.push(id)).catch(() => {});
          } else if (move === 'abort') queue.splice(pick % (queue.length || 1), 1)[0]?.controller.abort();
          else if (move === 'try') {
            const free = holds >= 0 && queue.length === 0;
            expect(lock.tryDownRead()).toBe(free);
            holds += Number(free);
          } else if (holds < 0) {
            lock[move === 'release' ? 'upWrite' : 'downgradeWrite']();
            holds = move === 'release' ? 0 : 1;
          } else if (holds > 0) {
            lock.upRead();
            holds--;
          }
          for (let next = queue[0]; next && (next.writes ? holds === 0 : holds >= 0); next = queue[0]) {
            holds = next.writes ? -1 : holds + 1;
            expected.push(next.id);
            queue.shift();
          }
          await setImmediate();
          expect(granted).toEqual(expected);
          expect(lock.owners()).toMatchObject({
            writer: holds < 0 ? threadId : null,
            readers: holds > 0 ? [threadId] : [],
          });
        }
        for (const { controller } of queue) controller.abort();
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 100 });
  });
});

describe('misuse', () => {
  test.for([
    [undefined, 'upRead', 'EPERM', /upRead.*not held for reading/],
    [undefined, 'upWrite', 'EPERM', /upWrite.*not held for writing/],
    ['downWrite', 'upRead', 'EPERM', /not held for reading/],
    ['downRead', 'upWrite', 'EPERM', /not held for writing/],
    ['downRead', 'downgradeWrite', 'EPERM', /downgradeWrite.*not held for writing/],
    ['downWrite', 'downWrite', 'EDEADLK', /downWrite.*already holds the lock for writing/],
    ['downWrite', 'downRead', 'EDEADLK', /downRead.*already holds the lock for writing/],
    ['downRead', 'downWrite', 'EDEADLK', /already holds the lock for reading/],
    ['downRead', 'detach', 'EBUSY', /holds or awaits/],
  ] as const)('after %s, %s throws %s and changes nothing', ([first, second, code, message]) => {
    const lock = Rwsem.create();
    if (first) lock[first]();
    const before = lock.owners();
    expect(() => lock[second]()).toThrow(failure(code, message));
    expect(lock.owners()).toEqual(before);
  });

  test.for([0, 1.5, 4097, Number.NaN])('%s slots are refused', (slots) => {
    expect(() => Rwsem.create({ slots })).toThrow(failure('EINVAL', /slots must be a whole number/));
  });

  test('a wrong argument is named', async () => {
    const lock = Rwsem.create();
    for (const wrong of [
      undefined,
      lock,
      new ArrayBuffer(1024),
      new SharedArrayBuffer(1024),
      new SharedArrayBuffer(3),
    ]) {
      // @ts-expect-error: most of these are not a SharedArrayBuffer.
      expect(() => Rwsem.attach(wrong)).toThrow(failure('EINVAL', /takes the `buffer`/));
    }
    // @ts-expect-error: not a worker.
    expect(() => lock.watch(undefined)).toThrow(failure('EINVAL', /takes a Worker/));
    // @ts-expect-error: not a signal.
    await expect(lock.downReadAsync({ signal: 5 })).rejects.toEqual(failure('EINVAL', /AbortSignal/));
  });
});

describe('stats', () => {
  test('are off unless asked for', () => {
    expect(Rwsem.create().stats()).toBeUndefined();
  });

  test('count acquisitions, and time waits and holds', async () => {
    let now = 100;
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
    onTestFinished(() => clock.mockRestore());
    const lock = Rwsem.create({ stats: true });
    lock.downWrite();
    now += 1;
    const first = lock.downReadAsync();
    now += 2;
    const second = lock.downReadAsync();
    now += 4;
    lock.upWrite();
    await Promise.all([first, second]);
    now += 10;
    lock.upRead();
    now += 20;
    lock.upRead();
    lock.detach();
    expect(lock.stats()).toEqual({
      write: { acquired: 1, contended: 0, waitMs: 0, maxWaitMs: 0, holdMs: 7 },
      read: { acquired: 2, contended: 2, waitMs: 10, maxWaitMs: 6, holdMs: 40 },
    });
  });
});
