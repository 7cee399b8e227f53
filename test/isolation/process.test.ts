import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, type TestContext, test } from 'vitest';
import { projectPath, tempFolder } from '../support/files.ts';
import { needsTool } from '../support/needs.ts';
import { arena } from './support/arena.ts';
import { bind, driverFile, nextFault, source, watchedCore } from './support/core.ts';

const SERIAL = projectPath('node_modules/@serialport/bindings-cpp/dist/index.js');
const LOAD_ADDON = `createRequire(${JSON.stringify(SERIAL)})(${JSON.stringify(SERIAL)})`;
const withAddon = (members: string, prelude = '') =>
  driverFile(members, `import { createRequire } from 'node:module'; ${prelude}`);

describe("under 'auto', a driver moves to a process", () => {
  test.each([
    ['its top level', '', LOAD_ADDON],
    ['init', `init() { ${LOAD_ADDON} },`, ''],
    ['probe', `probe() { try { ${LOAD_ADDON} } catch {} },`, ''],
  ])('when %s loads a native addon', async (_, members, prelude) => {
    const { driver, device, logs, faults } = await bind(
      withAddon(`${members} ops: { pid: () => process.pid }`, prelude),
    );
    expect(await device.call('pid')).not.toBe(process.pid);
    expect([driver.isolation, faults]).toEqual(['process', []]);
    expect(logs.map(({ message }) => message)).toEqual([
      expect.stringMatching(/^moving to a process: it loads the native addon .*\.node$/),
    ]);
  });

  test('when an op does, and stays there through a reload', async () => {
    const { driver, device } = await bind(
      withAddon(`ops: { open: () => typeof ${LOAD_ADDON} }, idempotent: ['open']`),
    );
    expect(await device.call('open')).toBe('object');
    await driver.reload();
    expect(driver.isolation).toBe('process');
  });

  test('when it starts a thread, whose memory then counts too', async () => {
    const hoard =
      'const kept = []; while (kept.length < 50) kept.push(Buffer.alloc(8 << 20, 1)); setInterval(() => kept, 1000)';
    const file = driverFile(
      `ops: { start: () => void new Worker('${hoard}', { eval: true }) }, idempotent: ['start']`,
      "import { Worker } from 'node:worker_threads';",
    );
    const { core, device } = await bind(file, { memoryMb: 32 });
    const [fault] = await Promise.all([nextFault(core), device.call('start')]);
    expect(fault).toMatchObject({ kind: 'memory', isolation: 'process' });
  });

  const strike = arena();
  test('when its thread could not be stopped, but not for a spin', { tags: 'slow' }, async () => {
    expect(await strike('spin', 'op', { timeoutMs: 600 })).toMatchObject({ isolation: 'thread' });
    expect(await strike('block-in-exec', 'op', { timeoutMs: 600 })).toMatchObject({
      fault: { stuck: true, isolation: 'thread' },
      isolation: 'process',
    });
  });
});

test("'thread' refuses an addon, and says what to do", async () => {
  const { core } = await watchedCore();
  await expect(core.loadDriver(withAddon('', LOAD_ADDON), { isolation: 'thread' })).rejects.toThrow(
    /native addon .* isolation 'process' or 'auto'/,
  );
});

function compile(context: TestContext, code: string): string {
  needsTool(context, 'cc');
  const cwd = tempFolder({
    'addon.c': `__attribute__((constructor)) static void start(void) { ${code} }`,
    'd.cjs':
      "module.exports = { name: 'd', bus: 'platform', ops: { go: () => require('./addon.node'), one: () => 1 }, idempotent: ['go'] }",
  });
  execFileSync('cc', ['-w', '-shared', '-fPIC', '-o', 'addon.node', 'addon.c'], { cwd });
  return join(cwd, 'd.cjs');
}

test("an addon's segfault is a signal fault, with what it last printed", async (context) => {
  const file = compile(context, 'extern long write(); write(2, "oops\\n", 5); *(volatile int *)0 = 1;');
  const { device, faults } = await bind(file);
  await expect(device.call('go')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
  expect(faults).toMatchObject([
    { kind: 'signal', signal: 'SIGSEGV', isolation: 'process', callback: 'op:go', logs: ['oops'] },
  ]);
  expect(await device.call('one')).toBe(1);
});

test('an allocation larger than V8 allows is a memory fault in a process', async () => {
  const file = driverFile("ops: { go: () => 'x'.repeat(2 ** 28).split('').length, one: () => 1 }");
  const { device, faults } = await bind(file, { isolation: 'process', memoryMb: 1024 });
  await expect(device.call('go')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
  expect(faults).toMatchObject([{ kind: 'memory', callback: 'op:go' }]);
  expect(await device.call('one')).toBe(1);
});

describe('permissions', () => {
  const prober = source(
    `ops: {
      read: (_, file) => fs.readFileSync(file, 'utf8'),
      list: (_, folder) => fs.readdirSync(folder),
      write: (_, file) => fs.writeFileSync(file, 'written'),
      spawn: () => execFileSync(process.execPath, ['-e', '']).length,
      thread: () => void new Worker('', { eval: true }),
      listen: () => new Promise((resolve, reject) => createServer().on('error', reject).listen(0, '127.0.0.1', resolve)),
      dependency: () => dependency,
      spin() { for (const end = Date.now() + 40000; Date.now() < end; ); },
      hoard() { const kept = []; while (kept.length < 400) kept.push(Buffer.alloc(1 << 20, 1)); this.spin() },
    }`,
    `import fs from 'node:fs'; import { execFileSync } from 'node:child_process'; import { createServer } from 'node:net';
     import { Worker } from 'node:worker_threads'; import dependency from 'dependency'; import 'drivercore/driver';`,
  );
  const folder = () =>
    tempFolder({
      'd.mjs': prober,
      'node_modules/dependency/index.js': 'module.exports = 7',
      'open/a': 'a',
      'open-not/b': 'b',
      'out/c': '',
      one: '1',
    });
  const denied = { code: 'ERR_ACCESS_DENIED' };

  test('allow what is listed and refuse the rest', async () => {
    const from = folder();
    const { device, driver } = await bind('./d.mjs', {
      from,
      permissions: { read: ['open', 'open/a', 'one'], write: ['out'] },
    });
    expect(driver.isolation).toBe('process');
    expect(await device.call('dependency')).toBe(7);
    expect(await device.call('read', join(from, 'open/a'))).toBe('a');
    expect(await device.call('read', join(from, 'one'))).toBe('1');
    expect(await device.call('list', join(from, 'open'))).toEqual(['a']);
    await device.call('write', join(from, 'out/new'));
    expect(readFileSync(join(from, 'out/new'), 'utf8')).toBe('written');
    await expect(device.call('read', join(from, 'open-not/b'))).rejects.toMatchObject(denied);
    await expect(device.call('write', join(from, 'open/a'))).rejects.toMatchObject(denied);
    await expect(device.call('spawn')).rejects.toMatchObject(denied);
    await expect(device.call('thread')).rejects.toMatchObject(denied);
  });

  test('can allow spawning and the network', async () => {
    const { device } = await bind('./d.mjs', { from: folder(), permissions: { spawn: true, network: true } });
    expect(await device.call('spawn')).toBe(0);
    await device.call('listen');
  });

  test('leave the watchdog and the budget in force', async () => {
    const from = folder();
    const spinner = await bind('./d.mjs', { from, permissions: {}, timeoutMs: 1000 });
    const hoarder = await bind('./d.mjs', { from, permissions: {}, memoryMb: 48 });
    await Promise.allSettled([spinner.device.call('spin'), hoarder.device.call('hoard')]);
    await spinner.device.call('dependency').catch(() => {});
    expect([...spinner.faults, ...hoarder.faults]).toMatchObject([
      { kind: 'hang', callback: 'op:spin' },
      { kind: 'memory' },
    ]);
  });

  test('close the network, or are refused where Node cannot', async () => {
    const binding = bind('./d.mjs', { from: folder(), permissions: { network: false } });
    if (process.allowedNodeEnvironmentFlags.has('--allow-net')) {
      await expect((await binding).device.call('listen')).rejects.toThrow(/--allow-net|restricted/);
    } else {
      await expect(binding).rejects.toThrow(
        /permissions\.network: Node \d+\.\d+\.\d+ cannot keep a process off/,
      );
    }
  });

  test('are refused for a thread', async () => {
    await expect(bind(driverFile(''), { isolation: 'thread', permissions: {} })).rejects.toThrow(
      /need a process/,
    );
  });
});
