import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { projectPath, tempFolder } from '../support/files.ts';
import { needs } from '../support/needs.ts';
import { bind, driverFile, MODES, source, watchedCore } from './support/core.ts';

const pause = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** A folder with a copy of drivercore installed, which a test may damage. */
function project(files: Record<string, string>): string {
  const folder = tempFolder({ 'work/.keep': '', 'other/.keep': '', 'tmp/.keep': '', ...files });
  const copy = join(folder, 'node_modules/drivercore');
  for (const part of ['package.json', 'dist/src', 'dist/workers']) {
    cpSync(projectPath(part), join(copy, part), {
      recursive: true,
      filter: (file) => !/\.(map|ts)$/.test(file),
    });
  }
  for (const name of Object.keys(
    JSON.parse(readFileSync(projectPath('package.json'), 'utf8')).dependencies,
  )) {
    const [from, to] = [projectPath(`node_modules/${name}`), join(folder, 'node_modules', name)];
    // A worker that has `permissions` follows no link out of the project.
    if (name === 'comlink') cpSync(from, to, { recursive: true });
    else symlinkSync(from, to);
  }
  return folder;
}

/** Runs `body` in a host whose working folder is `work`, and gives what it returns. */
async function inHost(folder: string, body: string, node = process.execPath): Promise<unknown> {
  const program = `import fs from 'node:fs';
    const { createCore } = await import(${JSON.stringify(join(folder, 'node_modules/drivercore/dist/src/index.js'))});
    const root = ${JSON.stringify(folder)}, core = await createCore(), faults = [];
    core.on('fault', ({ kind, message }) => kind === 'exit' || faults.push(message));
    async function bind(module, options) {
      await core.loadDriver(module, { timeoutMs: 50000, ...options });
      const device = await core.addDevice({ bus: 'platform', name: 'd.0' });
      await core.settle();
      return device;
    }
    /** The first restart may take a spare that was started earlier. */
    async function restart(device) {
      for (let i = 0; i < 3; i++) await device.call('die').catch(() => core.settle());
    }
    console.log(JSON.stringify([await (async () => { ${body} })(), faults]));
    await core.close();`;
  const options = { cwd: join(folder, 'work'), env: { ...process.env, TMPDIR: join(folder, 'tmp') } };
  const running = promisify(execFile)(node, ['--input-type=module', '-e', program], options);
  onTestFinished(() => void running.child.kill('SIGKILL'));
  const [result, faults] = JSON.parse((await running).stdout);
  expect(faults).toEqual([]);
  return result;
}

const DIE = 'die: () => process.exit(1)';

describe.each(MODES)('in a %s', (isolation) => {
  test('pauses of the host, each shorter than the deadline, are not held against a callback', {
    tags: 'slow',
  }, async () => {
    const { core, faults } = await watchedCore();
    const probe =
      "async probe(dev) { for (let i = 0; i < 8; i++) { dev.log('step'); await dev.checkpoint(i) } }";
    const driver = await core.loadDriver(driverFile(probe), { isolation, timeoutMs: 600 });
    core.on('log', () => pause(300));
    await core.addDevice({ bus: 'platform', name: 'd.0' });
    await core.settle();
    expect([driver.devices.length, faults]).toEqual([1, []]);
  });

  test('calls that were queued when the host and its workers were stopped are answered', {
    tags: 'slow',
  }, async () => {
    const folder = project({
      'work/d.mjs': source(
        'ops: { pid: () => process.pid, work: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30) }',
      ),
    });
    const body = `const device = await bind('./d.mjs', { isolation: '${isolation}', timeoutMs: 1000 });
      const pids = process.pid + ' ' + await device.call('pid');
      const calls = Array.from({ length: 10 }, () => device.call('work').then(() => 1, () => 0));
      await calls[0];
      (await import('node:child_process')).execSync('kill -STOP ' + pids + '; sleep 1.5; kill -CONT ' + pids);
      return (await Promise.all(calls)).join('');`;
    expect(await inHost(folder, body)).toBe('1111111111');
  });

  test('drivers that load together are no hang, and one that hangs is still found', {
    tags: 'slow',
  }, async () => {
    const work = 'let x = 0; for (let i = 0; i < rounds; i++) x = (x * 31 + i) % 1000003; return x';
    const before = process.cpuUsage();
    // oxlint-disable-next-line no-implied-eval
    new Function('rounds', work)(1e7);
    const rounds = Math.round((1e7 * 400_000) / process.cpuUsage(before).user);
    const { core } = await watchedCore();
    const load = (name: string, prelude: string) =>
      core.loadDriver(driverFile(`name: '${name}'`, prelude), { isolation, timeoutMs: 1000 });
    const hung = load('hung', 'await new Promise(() => {});').catch(String);
    const count = Math.min(8 * availableParallelism(), 48);
    await Promise.all(
      Array.from({ length: count }, (_, n) => load(`d${n}`, `((rounds) => { ${work} })(${rounds});`)),
    );
    expect(await hung).toMatch(/\(hang\)/);
  });

  describe('a restart does not depend on', { tags: 'slow' }, () => {
    test.each([
      ['changed', "process.chdir('../other')"],
      ['removed', "fs.rmSync(root + '/work', { recursive: true })"],
      ['changed and removed', "process.chdir('../other'); fs.rmSync(root + '/other', { recursive: true })"],
    ])('the working folder, which is %s', async (_, change) => {
      const folder = project({
        'd.ts': source(`ops: { ${DIE}, ask: (): unknown => preloaded }`),
        'preload.cjs': 'globalThis.preloaded = 7',
      });
      const body = `const device = await bind('./d.ts', { isolation: '${isolation}', from: '..', execArgv: ['-r', '../preload.cjs'] });
        ${change};
        await restart(device);
        await device.driver.reload();
        return device.call('ask');`;
      expect(await inHost(folder, body)).toBe(7);
    });

    test.each([
      ['removed', 'fs.rmSync(copy, { recursive: true })'],
      [
        'upgraded',
        "for (const file of ['workers/thread', 'workers/process', 'src/base/errors']) fs.writeFileSync(`${copy}/dist/${file}.js`, 'throw 1')",
      ],
    ])("drivercore's own files, which are %s", async (_, change) => {
      const folder = project({
        'd.mjs': source(
          `ops: { ${DIE}, ask: (dev) => dev.supplier('none').call('a').catch((error) => error instanceof DriverError) }`,
          "import { DriverError } from 'drivercore/driver';",
        ),
      });
      const body = `const device = await bind('../d.mjs', { isolation: '${isolation}' });
        const copy = root + '/node_modules/drivercore';
        ${change};
        await restart(device);
        return device.call('ask');`;
      expect(await inHost(folder, body)).toBe(true);
      expect(readdirSync(join(folder, 'tmp'))).toEqual(['.keep']);
    });

    test("esbuild's helper, or the folder in which it was started", async (context) => {
      needs(context, "/proc's lists of children", existsSync('/proc/thread-self/children'));
      const folder = project({
        'd.ts': source(`ops: { ${DIE}, ask: () => version }`, "import version from 'typed';"),
        'node_modules/typed/package.json': '{ "main": "index.ts" }',
        'node_modules/typed/index.ts': 'export default 1 as number',
      });
      const body = `const device = await bind('../d.ts', { isolation: '${isolation}' });
        for (const pid of fs.readFileSync('/proc/thread-self/children', 'utf8').match(/\\d+/g)) {
          if (fs.readFileSync('/proc/' + pid + '/comm', 'utf8') === 'esbuild\\n') process.kill(+pid, 'SIGKILL');
        }
        fs.rmSync(root + '/work', { recursive: true });
        fs.writeFileSync(root + '/node_modules/typed/index.ts', 'export default 2 as number');
        await restart(device);
        return device.call('ask');`;
      expect(await inHost(folder, body)).toBe(2);
    });
  });

  test('the file of a Unix socket is gone before the next generation listens', async () => {
    const path = join(tempFolder(), 'socket');
    const file = driverFile(
      `probe: (dev) => void createServer((it) => it.end()).listen(dev.driver.params.path), ops: { ${DIE}, spin() { for (;;); } }`,
      "import { createServer } from 'node:net';",
    );
    const { core, device, faults } = await bind(file, { isolation, params: { path }, timeoutMs: 600 });
    for (const op of ['die', 'spin']) await device.call(op).catch(() => core.settle());
    await once(connect(path).resume(), 'close');
    expect(faults.map(({ kind }) => kind)).toEqual(['exit', 'hang']);
  });

  test("a dead worker's child has let go of its port before the next generation probes", async (context) => {
    needs(context, "/proc's lists of children", existsSync('/proc/thread-self/children'));
    // A process frees its memory before it closes its descriptors.
    const child =
      "kept = Buffer.alloc(300 << 20, 1); s = net.createServer().listen(0, '127.0.0.1', () => console.log(`${s.address().port}`))";
    const file = driverFile(
      `async probe(dev) {
        if (dev.restored) return void await once(createServer().listen(dev.restored, '127.0.0.1'), 'listening');
        await dev.checkpoint(Number(await once(spawn(process.execPath, ['-e', ${JSON.stringify(child)}]).stdout, 'data')));
      }, ops: { ${DIE} }`,
      "import { spawn } from 'node:child_process'; import { once } from 'node:events'; import { createServer } from 'node:net';",
    );
    const { core, device, driver } = await bind(file, { isolation });
    await device.call('die').catch(() => core.settle());
    expect(driver.devices).toHaveLength(1);
  });
});

test("another server's socket, at a path where the driver once listened, is left alone", async () => {
  const path = join(tempFolder(), 'socket');
  const file = driverFile(
    'ops: { listen: (_, path) => new Promise((done) => createServer().listen(path).close(done)) }',
    "import { createServer } from 'node:net';",
  );
  const { device, driver } = await bind(file, { isolation: 'process' });
  await device.call('listen', path);
  const server = createServer((socket) => socket.destroy()).listen(path);
  onTestFinished(() => void server.close());
  await driver.unload();
  expect(existsSync(path)).toBe(true);
});

test('permissions keep their meaning when the working folder changes and drivercore is removed', {
  tags: 'slow',
}, async () => {
  const folder = project({
    'work/d.mjs': source(
      `ops: { ${DIE}, read: (_, file) => fs.readFileSync(file, 'utf8') }`,
      "import fs from 'node:fs';",
    ),
    'work/data/a': 'meant',
    'other/data/a': 'not meant',
  });
  const body = `const device = await bind('./d.mjs', { from: '.', permissions: { read: ['data'] } });
    process.chdir('../other');
    fs.rmSync(root + '/node_modules/drivercore', { recursive: true });
    await restart(device);
    return Promise.all(['work', 'other'].map((it) => device.call('read', root + '/' + it + '/data/a').catch(({ code }) => code)));`;
  expect(await inHost(folder, body)).toEqual(['meant', 'ERR_ACCESS_DENIED']);
});

test('a process restarts when Node has been replaced on disk', { tags: 'slow' }, async (context) => {
  needs(context, '/proc', existsSync('/proc/self/exe'));
  const folder = project({ 'd.mjs': source(`ops: { ${DIE}, ask: () => process.execPath }`) });
  const node = join(folder, 'bin/node');
  mkdirSync(join(folder, 'bin'));
  copyFileSync(process.execPath, node);
  const body = `const device = await bind('../d.mjs', { isolation: 'process' });
    fs.rmSync(process.execPath);
    fs.writeFileSync(process.execPath, 'not a program');
    await restart(device);
    return device.call('ask');`;
  expect(await inHost(folder, body, node)).toBe(node);
});
