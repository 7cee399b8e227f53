import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { deferred, finishesWithin } from '../../src/base/deferred.ts';
import type { Rwsem } from '../../src/sync/index.ts';
import { projectPath, tempFolder } from '../support/files.ts';
import { bundleLock, type Patch } from './build.ts';
import { MUTANTS, type Mutant } from './mutants.ts';

const SEATS = 4;
const sharedWords = (count: number) => new Int32Array(new SharedArrayBuffer(4 * count));

interface Torture {
  readonly kills: number;
  /** After this long without the lock, the host calls it stuck. */
  readonly patienceMs: number;
  readonly patches?: readonly Patch[];
}

/** Keeps `SEATS` workers on one lock and kills them at random. Rejects with the first fault that anyone sees. */
async function torture({ kills, patienceMs, patches }: Torture): Promise<number> {
  const bundle = await bundleLock(`export { Rwsem } from './index.ts';`, patches);
  const code = join(tempFolder({ 'lock.cjs': bundle }), 'lock.cjs');
  const built: { Rwsem: typeof Rwsem } = createRequire(import.meta.url)(code);
  // With no slot to spare, a single leaked one is an error.
  const lock = built.Rwsem.create({ slots: SEATS + 1 });
  const shared = {
    code,
    buffer: lock.buffer,
    seats: sharedWords(SEATS),
    data: sharedWords(2),
    control: sharedWords(1),
  };
  const workers = new Set<Worker>();
  const fault = deferred<never>();
  const over = new AbortController();
  let started = 0;

  function start(seat: number, exitsInside: boolean) {
    const workerData = { ...shared, seat, exitsInside, seed: ++started };
    const worker = new Worker(projectPath('test/sync/fixtures/tortured.cjs'), { workerData });
    const [busy, exited] = [deferred(), deferred()];
    workers.add(worker);
    lock.watch(worker);
    // Ahead of the lock's own listener: the seat must be empty by the time another thread gets in.
    worker.prependOnceListener('exit', () => Atomics.store(shared.seats, seat, 0));
    worker.once('exit', () => exited.resolve()).on('error', fault.reject);
    worker.on('message', (text: string) =>
      text === 'busy' ? busy.resolve() : fault.reject(new Error(text)),
    );
    return { worker, busy: Promise.race([busy.promise, exited.promise]), exited: exited.promise };
  }

  async function inTime(work: Promise<unknown>): Promise<void> {
    if (!(await finishesWithin(work, patienceMs))) throw new Error(`stuck: ${JSON.stringify(lock.owners())}`);
  }

  async function occupy(seat: number): Promise<() => Promise<void>> {
    while (started < kills && !over.signal.aborted) {
      const { worker, busy, exited } = start(seat, started % 5 === 4);
      await inTime(busy);
      // Not a wait for anything: it varies where the death falls.
      await sleep(started % 7);
      await worker.terminate();
      await exited;
      await inTime(lock.write(() => {}, { signal: over.signal }));
    }
    over.signal.throwIfAborted();
    const survivor = start(seat, false);
    await inTime(survivor.busy);
    return () => inTime(survivor.exited);
  }

  async function run(): Promise<number> {
    const survivors = await Promise.all(Array.from({ length: SEATS }, (_, seat) => occupy(seat)));
    Atomics.store(shared.control, 0, 1);
    await Promise.all(survivors.map((exited) => exited()));
    expect(lock.owners()).toEqual({ writer: null, readers: [], waiters: [] });
    expect(lock.tryDownRead()).toBe(true);
    return Atomics.load(shared.data, 1);
  }

  try {
    return await Promise.race([run(), fault.promise]);
  } finally {
    over.abort();
    await Promise.all([...workers].map((worker) => worker.terminate()));
  }
}

const kills = process.env.DRIVERCORE_DEEP ? 3000 : 100;

test(`the lock outlives ${kills} workers killed at random`, { timeout: kills * 2000 }, async () => {
  expect(await torture({ kills, patienceMs: 40_000 })).toBeGreaterThan(kills);
});

test.for<[Mutant, RegExp]>([
  ['a reader ignores the gate', /^(exclusion|ownerDied):/],
  ['a dead writer goes unreported', /^ownerDied:/],
  ['clean-up keeps the slot', /slots are in use/],
  ['clean-up leaves the gate shut', /^stuck:|^exclusion:/],
])('catches a broken lock: %s', { timeout: 240_000 }, async ([name, fault]) => {
  const patienceMs = fault.test('stuck:') ? 2000 : 40_000;
  await expect(torture({ kills: 2000, patienceMs, patches: [MUTANTS[name]] })).rejects.toThrow(fault);
});
