import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { projectPath, tempFolder } from '../support/files.ts';
import { needs } from '../support/needs.ts';
import { arena } from './support/arena.ts';
import { driverFile, FAULTY, isRunning, MODES } from './support/core.ts';

const run = promisify(execFile);

/** A host program, as an expression: it binds `device` to `module`, and then runs `body`. */
function program(module: string, options: object, body: string): string {
  return `import(${JSON.stringify(pathToFileURL(projectPath('dist/src/index.js')))}).then(async ({ createCore }) => {
    const core = await createCore();
    const driver = await core.loadDriver(${JSON.stringify(module)}, ${JSON.stringify({ timeoutMs: 50_000, ...options })});
    const device = await core.addDevice({ bus: 'platform', name: driver.name });
    await core.settle();
    ${body}
  })`;
}

describe.each(MODES)('with a driver in a %s, a host contains a fault and exits by itself', (isolation) => {
  const host = program(
    FAULTY,
    { isolation, memoryMb: 48 },
    `await device.call('fail', 'pile-up-buffers').catch(() => {});
    console.log(driver.lastFault.kind, await device.call('echo', 'back'));
    await core.close();`,
  );
  const expected = { stdout: 'memory back\n', stderr: '' };

  test.each([
    ['as node -e', ['-e', host]],
    ['with --input-type', ['--input-type=module', '-e', `await ${host}`]],
    [
      'when it is itself a worker',
      ['-e', `new worker_threads.Worker(${JSON.stringify(host)}, { eval: true })`],
    ],
  ])('%s', async (_, args) => {
    expect(await run(process.execPath, args)).toEqual(expected);
  });

  test('with a preload, which no driver runs', async () => {
    const folder = tempFolder({ 'preload.cjs': "require('fs').appendFileSync(__dirname + '/runs', 'x')" });
    const env = {
      ...process.env,
      NODE_OPTIONS: `--require ${join(folder, 'preload.cjs')} --enable-source-maps`,
    };
    expect(await run(process.execPath, ['--expose-gc', '-e', host], { env })).toEqual(expected);
    expect(readFileSync(join(folder, 'runs'), 'utf8')).toBe('x');
  });
});

test('a thread that is blocked on a command does not keep the host from exiting', {
  tags: 'slow',
}, async (context) => {
  needs(context, "/proc's lists of children", existsSync('/proc/thread-self/children'));
  const file = driverFile(
    "ops: { block: () => execSync('sleep 100; true') }",
    "import { execSync } from 'node:child_process';",
  );
  const body = "await device.call('block').catch(() => {}); await core.close(); console.log('closed');";
  const { stdout } = await run(process.execPath, ['-e', program(file, { timeoutMs: 1000 }, body)], {
    timeout: 50_000,
  });
  expect(stdout).toBe('closed\n');
});

describe('a host that was started with a small heap', { tags: 'slow' }, () => {
  const strike = arena(['--max-old-space-size=64']);
  test("still holds a thread to the driver's own budget", async () => {
    const { fault } = await strike('grow-array', 'op', { memoryMb: 128, timeoutMs: 50_000 });
    expect(fault).toMatchObject({ kind: 'memory', message: expect.stringContaining('budget of 128 MB') });
  });
});

test.for([
  ['idles', '', {}],
  ['spins', 'for (const end = Date.now() + 55000; Date.now() < end; );', {}],
  [
    'spins under permissions',
    'for (const end = Date.now() + 55000; Date.now() < end; );',
    { permissions: { spawn: true } },
  ],
] as const)('a killed host leaves no orphan of a driver that %s', async ([, then, options], context) => {
  needs(context, '/proc', existsSync('/proc/self/stat'));
  const file = driverFile(
    `ops: { start(dev) { dev.emit('pids', [process.pid, spawn('sleep', ['55'], { stdio: 'ignore' }).pid]); ${then} } }`,
    "import { spawn } from 'node:child_process';",
  );
  const body = "device.on('pids', (pids) => console.log(JSON.stringify(pids))); await device.call('start');";
  const host = spawn(process.execPath, ['-e', program(file, { isolation: 'process', ...options }, body)], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => void host.kill('SIGKILL'));
  const pids: number[] = JSON.parse(String(await once(host.stdout, 'data')));
  expect(pids.map(isRunning)).toEqual([true, true]);
  host.kill('SIGKILL');
  await vi.waitUntil(() => !pids.some(isRunning), { timeout: 30_000 });
});

test.for(MODES)(
  'restarts of a %s leave no thread, descriptor or object behind',
  { tags: 'slow' },
  async (isolation, context) => {
    needs(context, '/proc', existsSync('/proc/self/fd'));
    const body = `const { readdirSync } = require('fs');
    const restart = async (times) => {
      while (times--) await device.call('fail', 'exit').catch(() => device.call('echo'));
      for (let i = 0; i < 3; i++) await new Promise((resolve) => setTimeout(resolve, 20, gc()));
      const { heapUsed, external } = process.memoryUsage();
      return [readdirSync('/proc/self/task').length, readdirSync('/proc/self/fd').length, heapUsed + external];
    };
    console.log(JSON.stringify([await restart(5), await restart(20)]));
    await core.close();`;
    const options = { isolation, restart: { withinMs: 0 } };
    const { stdout } = await run(process.execPath, ['--expose-gc', '-e', program(FAULTY, options, body)]);
    const [before, after] = JSON.parse(stdout);
    // A spare may have been started in one count and not in the other.
    expect(after[0] - before[0]).toBeLessThanOrEqual(2);
    expect(after[1] - before[1]).toBeLessThanOrEqual(8);
    expect(after[2] - before[2]).toBeLessThan(2 << 20);
  },
);
