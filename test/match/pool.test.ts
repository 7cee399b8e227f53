import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { AliasIndex } from 'drivercore/match';
import { expect, onTestFinished, test } from 'vitest';
import { MatchPool } from '../../src/match/pool.ts';
import { projectPath } from '../support/files.ts';

const built = (name: string) => pathToFileURL(projectPath(`dist/src/match/${name}.js`)).href;

function poolOf(index: AliasIndex) {
  const pool = new MatchPool(index, { threads: 2 });
  onTestFinished(() => pool.close());
  return pool;
}

test('a batch of any size gets the answers of single look-ups, in order', async () => {
  const index = AliasIndex.parse('alias *1 one\nalias *1* any\nalias q1* any\nalias q* all\nalias ?? é');
  const pool = poolOf(index);
  const odd = ['', 'é', 'a\n1', 'q[', '\ud83d', '\ude00', 'q-1', 'é'.repeat(50_000)];
  for (const batch of [[], odd, Array.from({ length: 50_000 }, (_, n) => `q${n}`)]) {
    expect(await pool.lookup(batch)).toEqual(batch.map((text) => index.lookup(text)));
  }
});

test('threads see whole changes while the index grows and reuses its memory', async () => {
  const index = AliasIndex.parse('alias dev* fixed');
  const pool = poolOf(index);
  const batch = Array.from({ length: 2000 }, (_, n) => `dev${n % 2}:${n}`);
  const turn = (n: number) => [`dev${n % 2}:*`, `dev${n % 2}:${n}?*`];
  await index.add('m1000', turn(1000));
  await index.add('m1001', turn(1001));
  const before = index.byteLength;
  let reading = true;
  let n = 1002;
  const writer = (async () => {
    for (; reading || n < 1500; n++) {
      // Each device always has one or two modules of its own parity; a freed name is reused by the other.
      await index.add(`m${n}`, turn(n));
      await index.remove(`m${n - 2}`);
      if (n < 3000) await index.add('ballast', [`dev${n}x${'y'.repeat(200)}`]);
      await new Promise(setImmediate);
    }
  })();
  const wrong = [];
  for (let round = 0; round < 40; round++) {
    (await pool.lookup(batch)).forEach(([fixed, ...others], at) => {
      const own = others.filter((name) => Number(name.slice(1)) % 2 === at % 2);
      if (fixed !== 'fixed' || own.length !== others.length || ![1, 2].includes(own.length))
        wrong.push(others);
    });
  }
  reading = false;
  await writer;
  expect(wrong).toEqual([]);
  expect(index.byteLength).toBeGreaterThan(before + 50_000);
  expect(await pool.lookup([`dev1499x${'y'.repeat(200)}`])).toEqual([['ballast', 'fixed']]);
});

test('a thread that dies under the read lock blocks no change, nor does its replacement', async () => {
  // Each look-up takes milliseconds, so that the thread holds the lock nearly all of the time.
  const index = AliasIndex.parse(`alias *${'a'.repeat(500)}b* slow`);
  const pool = new MatchPool(index, { threads: 1 });
  const workers: Worker[] = [];
  const note = (worker: Worker) => workers.push(worker);
  process.on('worker', note);
  onTestFinished(() => {
    process.off('worker', note);
    return pool.close();
  });
  for (const module of ['first', 'second']) {
    const doomed = pool.lookup(Array(500).fill('a'.repeat(4000))).catch(() => 'rejected');
    while (index.lock.owners().readers.length === 0) await new Promise(setImmediate);
    await workers.at(-1).terminate();
    expect(await doomed).toBe('rejected');
    await index.add(module, ['x']);
  }
  expect(await pool.lookup(['x'])).toEqual([['first', 'second']]);
});

test('close finishes what is under way and refuses the rest', async () => {
  const pool = poolOf(AliasIndex.parse('alias a m'));
  await expect(pool.lookup(['a', 5])).rejects.toMatchObject({ code: 'EINVAL' });
  const pending = pool.lookup(['a']);
  await pool.close();
  expect(await pending).toEqual([['m']]);
  await expect(pool.lookup(['a'])).rejects.toMatchObject({ code: 'ESHUTDOWN' });
});

test('a pool starts no thread before its first batch, and an idle one lets the process exit', async () => {
  const script = `
    import { AliasIndex } from '${built('index')}';
    import { MatchPool } from '${built('pool')}';
    let threads = 0;
    process.on('worker', () => threads++);
    const pool = new MatchPool(AliasIndex.parse('alias a m'), { threads: 2 });
    await pool.lookup([]);
    await new Promise(setImmediate);
    console.log(threads, (await pool.lookup(['a'])).join(), threads);`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script]);
  expect(stdout).toBe('0 m 2\n');
});

test('an attached worker follows changes and cannot make them', async () => {
  const index = AliasIndex.parse('alias a one');
  const script = `
    const { parentPort, workerData } = require('node:worker_threads');
    import('${built('index')}').then(({ AliasIndex }) => {
      const index = AliasIndex.attach(workerData);
      parentPort.on('message', async (text) =>
        parentPort.postMessage([index.lookup(text), await index.remove('one').catch((error) => error.code)]));
    });`;
  const worker = new Worker(script, { eval: true, workerData: index.shared });
  index.lock.watch(worker);
  onTestFinished(async () => {
    await worker.terminate();
  });
  const ask = async (text: string) => {
    worker.postMessage(text);
    return (await once(worker, 'message'))[0];
  };
  expect(await ask('a')).toEqual([['one'], 'EPERM']);
  await index.remove('one');
  await index.add('two', ['a', 'b'.repeat(100_000)]);
  expect(await ask('b'.repeat(100_000))).toEqual([['two'], 'EPERM']);
});
