import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { describe, expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../support/files.ts';
import { linkedProject } from '../support/project.ts';
import { start, startBoard } from '../support/running.ts';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Its `shutdown` needs the host, and outlasts a burst of signals. */
const relay = (name: string, top = '') => `${top}
  export default { name: '${name}', bus: 'platform',
    ops: { pid: () => process.pid, raise: (dev, signal) => process.kill(process.pid, signal) },
    async shutdown(dev) {
      await new Promise((done) => setTimeout(done, 100));
      await dev.checkpoint(0);
      dev.log('switched off');
    } };`;

const board = (top = '') =>
  tempFolder({
    't.mjs': relay('t'),
    'p.mjs': relay('p', top),
    'board.yaml': `
      drivers: [{ module: ./t.mjs, isolation: thread }, { module: ./p.mjs, isolation: process }]
      devices: [{ bus: platform, name: t }, { bus: platform, name: p }]`,
  });

function descendants(pid: number): number[] {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return children.map(Number).flatMap((child) => [...descendants(child), child]);
}

function send(pids: number[], signal: NodeJS.Signals): void {
  for (const pid of pids) {
    try {
      process.kill(pid, signal);
    } catch {
      // An earlier signal has ended it.
    }
  }
}

type Run = Awaited<ReturnType<typeof startBoard>>;

async function expectOrderlyStop({ exit, output }: Run): Promise<void> {
  expect(await exit, output.stderr).toBe(0);
  expect(output.stderr.match(/\w(?=: switched off)/g)?.sort()).toEqual(['p', 't']);
  expect(output.stderr).not.toMatch(/error|warn/);
}

describe.skipIf(process.platform !== 'linux')('a stop', () => {
  test.for(SIGNALS)('%s to the descendants and the host runs every shutdown', async (signal) => {
    const run = await startBoard(board());
    const host = Number(run.child.pid);
    const others = descendants(host);
    send([...others, host, ...others], signal);
    await expectOrderlyStop(run);
  });

  test.for([
    ['SIGTERM', 'SIGTERM'],
    ['SIGINT', 'SIGINT'],
    ['SIGINT', 'SIGTERM'],
  ] as const)('%s and then %s, while the host is stalled, are one request', async ([first, echo]) => {
    const folder = tempFolder({
      // Sent from within, the echo is sure to be on time, and unread until after the stall.
      'echo.cjs': `process.once('${first}', () => setImmediate(() => {
        process.kill(process.pid, '${echo}');
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
      }));`,
      't.mjs': relay('t'),
      'board.yaml': 'drivers: [./t.mjs]\ndevices: [{ bus: platform, name: t }]',
    });
    const run = start(folder, ['run', 'board.yaml'], { NODE_OPTIONS: '--require ./echo.cjs' });
    await run.prints('the board is up');
    run.child.kill(first);
    expect(await run.exit).toBe(0);
    expect(run.output.stderr).toContain('switched off');
  });

  test('a second Ctrl-C, once the log tells of the first, ends it at once', async () => {
    const folder = tempFolder({
      'a.mjs': "export default { name: 'a', bus: 'platform', shutdown: () => new Promise(() => {}) };",
      'board.yaml': 'drivers: [./a.mjs]\ndevices: [{ bus: platform, name: a }]',
    });
    const run = await startBoard(folder);
    run.child.kill('SIGINT');
    await run.prints('shutting down');
    run.child.kill('SIGINT');
    expect(await run.exit).toBe(130);
  });

  test.for([
    ['only listens', "process.on('SIGTERM', heard);"],
    ['has removed every listener', "process.removeAllListeners('SIGTERM').once('SIGTERM', heard);"],
    ['passes the signal on', "process.once('SIGTERM', (s) => { heard(); process.kill(process.pid, s); });"],
    ['exits', "process.on('SIGTERM', async () => { await heard(); process.exit(1); });"],
  ])('a driver whose handler %s hears the signal, and is shut down', async ([, handler]) => {
    const run = await startBoard(board(`const heard = () => console.log('heard it'); ${handler}`));
    const pid = Number((await run.ctl('call', 'p', 'pid')).stdout);
    send([pid], 'SIGTERM');
    await run.prints('heard it');
    send([Number(run.child.pid), pid], 'SIGTERM');
    await expectOrderlyStop(run);
  });

  test('a handler that exits does so if the host goes on', { tags: 'slow' }, async () => {
    const run = await startBoard(board("process.on('SIGTERM', () => process.exit(7));"));
    send([Number((await run.ctl('call', 'p', 'pid')).stdout)], 'SIGTERM');
    await run.prints('process.exit(7)');
  });

  test('a stop signal that a driver sends itself, with no handler, is a fault', async () => {
    const run = await startBoard(board());
    expect((await run.ctl('call', 'p', 'raise', 'SIGTERM')).stderr).toContain(
      'sent SIGTERM to its own process',
    );
  });

  const HOST = `import { createCore } from 'drivercore';
    const core = await createCore();
    core.on('log', ({ driver, message }) => console.log(driver, message));
    core.on('fault', ({ message }) => console.log('fault', message));
    await core.loadDriver('./t.mjs', { isolation: 'thread' });
    await core.loadDriver('./p.mjs', { isolation: 'process' });
    await core.addDevices(['t', 'p'].map((name) => ({ bus: 'platform', name })));
    await core.settle();
    process.on('SIGTERM', () => core.shutdown().finally(() => core.close()));
    console.log(await core.device('p').call('pid'));`;

  async function ownHost() {
    const cwd = linkedProject({ 't.mjs': relay('t'), 'p.mjs': relay('p'), 'host.mjs': HOST });
    const child = spawn(process.execPath, ['host.mjs'], { cwd, env: { ...process.env, FORCE_COLOR: '0' } });
    onTestFinished(() => void child.kill('SIGKILL'));
    const lines: string[] = [];
    const reader = createInterface(child.stdout).on('line', (line) => lines.push(line));
    await once(reader, 'line');
    return { child, lines, worker: Number(lines.shift()) };
  }

  test("a host of one's own shuts every driver down from its handler", async () => {
    const { child, lines } = await ownHost();
    const host = Number(child.pid);
    send([host, ...descendants(host), host], 'SIGTERM');
    await once(child, 'close');
    expect(lines.sort()).toEqual(['p switched off', 't switched off']);
  });

  test("a driver's process ends with a host that the signal kills", async () => {
    const { child, worker } = await ownHost();
    send([worker, Number(child.pid)], 'SIGINT');
    const state = () => {
      try {
        return readFileSync(`/proc/${worker}/stat`, 'utf8').split(') ')[1][0];
      } catch {
        return 'Z';
      }
    };
    await expect.poll(state, { timeout: 20_000 }).toBe('Z');
  });
});
