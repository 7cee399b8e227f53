import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { start, startBoard } from '../support/running.ts';

const BOARD = 'drivers: [{ module: ./a.mjs, timeoutMs: 600000 }]\ndevices: [{ bus: platform, name: a }]';
const GOOD = "console.log('started'); export default { name: 'a', bus: 'platform' };";

async function health({ output }: { output: { stderr: string } }): Promise<string> {
  const response = await fetch(`${/http:\/\/127\.0\.0\.1:\d+/.exec(output.stderr)?.[0]}/health`);
  return `${response.status} ${await response.text()}`;
}

test('the health check fails while the board starts and while it stops', async () => {
  const folder = tempFolder({
    'a.mjs': `import { existsSync } from 'node:fs';
      async function until(file) { while (!existsSync(file)) await new Promise((done) => setTimeout(done, 5)); }
      export default { name: 'a', bus: 'platform', probe: () => until('up'), shutdown: () => until('down') };`,
    'board.yaml': BOARD,
  });
  const run = start(folder, ['run', 'board.yaml', '--metrics', '0']);
  await run.prints('/metrics');
  expect(await health(run)).toBe('503 the board is starting\n');
  writeFileSync(join(folder, 'up'), '');
  await run.prints('the board is up');
  expect(await health(run)).toBe('200 ok\n');
  run.child.kill('SIGTERM');
  await run.prints('shutting down');
  expect(await health(run)).toBe('503 the board is stopping\n');
  writeFileSync(join(folder, 'down'), '');
  expect(await run.exit).toBe(0);
});

test.for(['--watch', 'ctl load'])(
  'a driver that did not load fails it until %s has loaded it',
  async (way) => {
    const folder = tempFolder({ 'a.mjs': 'export default {', 'board.yaml': BOARD });
    const run = await startBoard(folder, ['--metrics', '127.0.0.1:0', ...(way === '--watch' ? [way] : [])]);
    expect(await health(run)).toMatch(/^503 .*board\.yaml:1:\d+: \.\/a\.mjs did not load\n$/);
    writeFileSync(join(folder, 'a.mjs'), GOOD);
    await (way === '--watch' ? run.prints('a: loaded') : run.ctl('load', './a.mjs'));
    expect(await health(run)).toBe('200 ok\n');
  },
);

test('a bad or busy port exits 2 before any driver starts', async () => {
  const taken = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void taken.close());
  await once(taken, 'listening');
  const { port } = taken.address() as AddressInfo;
  const cwd = tempFolder({ 'a.mjs': GOOD, 'board.yaml': BOARD });
  for (const [address, message] of [
    ['70000', 'a port from 0 to 65535'],
    [String(port), `cannot serve metrics on 127.0.0.1:${port}: the port is in use`],
  ]) {
    const { code, stdout, stderr } = await drivercore(['run', 'board.yaml', '--metrics', address], { cwd });
    expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
    expect(stderr).toContain(message);
    expect(stderr).not.toMatch(/started|^ +at /m);
  }
});

test('prom-client is loaded only when asked', async () => {
  const cwd = tempFolder({
    'spy.cjs': "process.on('exit', () => console.log(Object.keys(require.cache).join()));",
    'board.yaml': 'devices: []',
  });
  const loads = async (...args: string[]) => {
    const env = { NODE_OPTIONS: '--require ./spy.cjs' };
    const { stdout } = await drivercore(['run', 'board.yaml', '--once', ...args], { cwd, env });
    return stdout.includes('prom-client');
  };
  expect([await loads(), await loads('--metrics', '0')]).toEqual([false, true]);
});
