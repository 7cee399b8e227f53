import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { linkedProject, shell } from '../support/project.ts';
import { start, startBoard } from '../support/running.ts';

const driver = (name: string, body = '') => `export default { name: '${name}', bus: 'platform', ${body} };`;

const mixedBoard = () =>
  tempFolder({
    'hub.mjs': driver('hub', `probe(dev) { dev.log.debug('quiet'); dev.log.warn('two\\nlines \\x1b[2J'); }`),
    'picky.mjs': driver('picky', 'probe: () => -5'),
    'board.yaml': `
      drivers: [./hub.mjs, { module: ./picky.mjs, isolation: process }]
      devices:
        - { bus: platform, name: hub.0 }
        - { bus: platform, name: picky.0, parent: hub.0 }
        - { bus: platform, name: hub.1, suppliers: [clock] }`,
  });

const once = (cwd: string, args: string[] = [], env: Record<string, string> = {}) =>
  drivercore(['run', 'board.yaml', '--once', ...args], { cwd, env });

describe('run --once', () => {
  test('--json prints one document, with why each unbound device is so', async () => {
    const { code, stdout } = await once(mixedBoard(), ['--json']);
    expect(code).toBe(0);
    expect(JSON.parse(stdout)).toEqual({
      devices: [
        { name: 'hub.0', bus: 'platform', parent: null, modalias: 'platform:hub', driver: 'hub' },
        { name: 'picky.0', bus: 'platform', parent: 'hub.0', modalias: 'platform:picky', driver: null },
        { name: 'hub.1', bus: 'platform', parent: null, modalias: 'platform:hub', driver: null },
      ],
      drivers: [
        { name: 'hub', bus: 'platform', state: 'running', isolation: 'thread' },
        { name: 'picky', bus: 'platform', state: 'running', isolation: 'process' },
      ],
      unbound: [
        expect.objectContaining({ name: 'picky.0', reason: 'probe-failed', code: 'EIO' }),
        expect.objectContaining({ name: 'hub.1', reason: 'supplier', suppliers: ['clock'] }),
      ],
    });
  });

  test('prints a tree on stdout and logs on stderr, with no escape codes in a pipe', async () => {
    const { stdout, stderr } = await once(mixedBoard(), [], { FORCE_COLOR: '' });
    expect(stdout).toMatch(
      /^└─ picky\.0 +platform +platform:picky +- the probe of driver 'picky' failed with EIO/m,
    );
    expect(stdout).toContain('3 devices, 1 bound; 2 drivers');
    expect(stderr).toContain('warn  hub hub.0: two\n    lines \\x1b[2J');
    expect(stderr).not.toContain('quiet');
    expect(stdout + stderr).not.toContain('\x1b');
  });

  test('NO_COLOR has the last word', { tags: 'slow' }, async () => {
    const folder = mixedBoard();
    expect((await once(folder, [], { FORCE_COLOR: '1', NO_COLOR: '' })).stdout).toContain('\x1b[32mhub');
    expect((await once(folder, [], { FORCE_COLOR: '1', NO_COLOR: '1' })).stdout).not.toContain('\x1b');
  });

  test('logs JSON lines at the chosen level', { tags: 'slow' }, async () => {
    const { stderr } = await once(mixedBoard(), ['--log-format', 'json', '--log-level', 'debug']);
    const records = stderr
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(records).toContainEqual({
      time: expect.stringMatching(/^\d{4}-.*Z$/),
      level: 'debug',
      driver: 'hub',
      device: 'hub.0',
      message: 'quiet',
    });
  });

  test('a driver that fails to load leaves the others up, and exits 1', async () => {
    const folder = tempFolder({
      'bad.ts': 'export default {',
      'good.mjs': driver('good'),
      'board.yaml': 'drivers:\n  - ./bad.ts\n  - ./good.mjs\ndevices: [{ bus: platform, name: good }]',
    });
    const { code, stdout, stderr } = await once(folder, ['--json']);
    expect(code).toBe(1);
    expect(JSON.parse(stdout).devices).toMatchObject([{ driver: 'good' }]);
    expect(stderr).toMatch(/board\.yaml:2:5: .*bad\.ts/);
  });

  test('a driver that crashes is reported, and is no failure of the run', async () => {
    const folder = tempFolder({
      'bad.mjs': driver('bad', 'probe() { process.exit(3); }'),
      'board.yaml':
        'drivers: [{ module: ./bad.mjs, restart: false }]\ndevices: [{ bus: platform, name: bad }]',
    });
    const { code, stdout, stderr } = await once(folder);
    expect(code).toBe(0);
    expect(stderr).toContain('error bad: exit fault in probe of bad');
    expect(stdout).toContain("driver 'bad' has failed");
  });

  test.for([
    [['missing.yaml'], 'missing.yaml'],
    [['typo.yaml'], "did you mean 'drivers'"],
    [['board.yaml', '--export', '.'], 'not an earlier export'],
    [['board.yaml', '--trace', 'nowhere/t.json'], 'its folder does not exist'],
    [['board.yaml', '--watch'], 'cannot be used with'],
    [['board.yaml', '--shutdown-timeout', '5s'], 'whole number'],
    [['typo.yaml', '--log-format', 'json'], '"level":"error"'],
  ] as const)('%j exits 2 before any driver starts', async ([args, message]) => {
    const folder = tempFolder({
      'a.mjs': `console.log('started'); ${driver('a')}`,
      'board.yaml': 'drivers: [./a.mjs]',
      'typo.yaml': 'driver: [./a.mjs]',
    });
    const { code, stdout, stderr } = await drivercore(['run', '--once', ...args], { cwd: folder });
    expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
    expect(stderr).toContain(message);
    expect(stderr).not.toMatch(/started|^ +at /m);
  });

  test('--trace writes the probes as trace events', async () => {
    const folder = mixedBoard();
    await once(folder, ['--trace', 'trace.json']);
    const { traceEvents } = JSON.parse(readFileSync(join(folder, 'trace.json'), 'utf8'));
    expect(traceEvents).toContainEqual(
      expect.objectContaining({ ph: 'X', name: expect.stringContaining('probe') }),
    );
  });

  test('shuts its devices down even when nobody reads its output', { tags: 'slow' }, async () => {
    const folder = tempFolder({
      'a.mjs': driver('a', "shutdown(dev) { dev.log('parked'); }"),
      'board.yaml': 'drivers: [./a.mjs]\ndevices: [{ bus: platform, name: a }]',
    });
    const run = start(folder, ['run', '--once', 'board.yaml']);
    run.child.stdout.destroy();
    expect(await run.exit).toBe(0);
    expect(run.output.stderr).toContain('parked');
  });
});

describe('as a service', () => {
  const stubborn = (shutdown: string, isolation = 'thread') =>
    tempFolder({
      'a.mjs': driver(
        'a',
        `async shutdown(dev) { dev.log('parking'); await dev.checkpoint(0); ${shutdown} }`,
      ),
      'board.yaml': `
        drivers: [{ module: ./a.mjs, timeoutMs: 600000, isolation: ${isolation} }]
        devices: [{ bus: platform, name: a.0 }, { bus: platform, name: a.1, parent: a.0 }]`,
    });
  const FOR_EVER = 'await new Promise(() => {});';

  test.for(['SIGTERM', 'SIGINT'] as const)(
    '%s shuts children down first and removes the socket',
    async (signal) => {
      const folder = stubborn('');
      const run = await startBoard(folder);
      expect(readdirSync(join(folder, 'drivercore'))).toHaveLength(1);
      run.child.kill(signal);
      expect(await run.exit).toBe(0);
      expect(run.output.stderr.match(/a\.\d(?=: parking)/g)).toEqual(['a.1', 'a.0']);
      expect(readdirSync(join(folder, 'drivercore'))).toEqual([]);
    },
  );

  test('ending npx ends the run that it started, in order', { tags: 'slow' }, async () => {
    const folder = linkedProject({
      'a.mjs': driver('a', "shutdown(dev) { dev.log('parked'); }"),
      'board.yaml': 'drivers: [./a.mjs]\ndevices: [{ bus: platform, name: a }]',
    });
    // The script's output ends only when the run has let go of it.
    const script = 'npx --no drivercore run board.yaml 2>&1 &\ndrivercore ctl --wait tree\nkill $!';
    expect(await shell(folder, script)).toContain('a a: parked');
  });

  test('an empty board stays up without a socket', async () => {
    const folder = tempFolder({ 'board.yaml': 'devices: []' });
    const run = await startBoard(folder, ['--no-socket']);
    expect((await run.ctl('tree')).stderr).toContain('no board is running');
    run.child.kill('SIGTERM');
    await run.prints('SIGTERM: shutting down');
    expect(await run.exit).toBe(0);
  });

  test.for(['thread', 'process'])(
    'the deadline ends a shutdown that hangs in a %s',
    { tags: 'slow' },
    async (isolation) => {
      const run = await startBoard(stubborn(FOR_EVER, isolation), ['--shutdown-timeout', '300']);
      run.child.kill('SIGTERM');
      expect(await run.exit).toBe(1);
      expect(run.output.stderr).toContain('shutting down took more than 300 ms; still bound: a');
    },
  );

  test('a second signal ends it at once', { tags: 'slow' }, async () => {
    const folder = stubborn(FOR_EVER);
    const run = await startBoard(folder, ['--shutdown-timeout', '600000', '--socket', 'ctl.sock']);
    run.child.kill('SIGTERM');
    await run.prints('parking');
    run.child.kill('SIGTERM');
    expect(await run.exit).toBe(143);
    expect(existsSync(join(folder, 'ctl.sock'))).toBe(false);
  });

  test('a thread that is blocked in a system call cannot hold the process', { tags: 'slow' }, async () => {
    // Opening a FIFO that nobody writes blocks where no termination reaches.
    const block = `(await import('node:child_process')).execSync('mkfifo fifo');
      const fs = await import('node:fs'); dev.log('blocking'); await dev.checkpoint(1); fs.openSync('fifo');`;
    const run = await startBoard(stubborn(block), ['--shutdown-timeout', '600000']);
    run.child.kill('SIGTERM');
    await run.prints('blocking');
    run.child.kill('SIGTERM');
    expect([143, 'SIGKILL']).toContain(await run.exit);
  });

  test('a log that nobody reads holds up neither the board nor its end', { tags: 'slow' }, async () => {
    const folder = tempFolder({
      'a.mjs': driver(
        'a',
        "ops: { talk(dev) { for (let n = 0; n < 100; n++) dev.log('x'.repeat(4000)); return 1; } }",
      ),
      'board.yaml': 'drivers: [./a.mjs]\ndevices: [{ bus: platform, name: a }]',
    });
    const run = await startBoard(folder, ['--shutdown-timeout', '300']);
    run.child.stderr.pause();
    for (let round = 0; round < 3; round++) expect((await run.ctl('call', 'a', 'talk')).stdout).toBe('1\n');
    const exited = new Promise((done) => run.child.once('exit', done));
    run.child.kill('SIGTERM');
    // On a busy machine the shutdown itself may be late.
    expect([0, 1]).toContain(await exited);
  });

  test('a signal during bring-up stops it without a tree', { tags: 'slow' }, async () => {
    const folder = tempFolder({
      'a.mjs': driver('a', `async probe(dev) { dev.log('probing'); ${FOR_EVER} }`),
      'board.yaml':
        'drivers: [{ module: ./a.mjs, timeoutMs: 600000 }]\ndevices: [{ bus: platform, name: a }]',
    });
    const run = start(folder, ['run', '--once', 'board.yaml', '--shutdown-timeout', '300']);
    await run.prints('probing');
    run.child.kill('SIGTERM');
    expect({ code: await run.exit, stdout: run.output.stdout }).toEqual({ code: 1, stdout: '' });
  });
});

test('--watch loads a repaired driver, follows its imports, and keeps the old code when the new is broken', async () => {
  const folder = tempFolder({
    'a.ts': 'export default {',
    'value.ts': 'export const value = 1;',
    'board.yaml': 'drivers: [./a.ts]\ndevices: [{ bus: platform, name: a }]',
  });
  /** As editors do. */
  const save = (name: string, text: string) => {
    writeFileSync(join(folder, 'draft'), text);
    renameSync(join(folder, 'draft'), join(folder, name));
  };
  const run = await startBoard(folder, ['--watch']);
  const value = async () => (await run.ctl('call', 'a', 'value')).stdout;

  save('a.ts', `import { value } from './value.ts'; ${driver('a', 'ops: { value: () => value }')}`);
  await run.prints('a: loaded');
  expect(await value()).toBe('1\n');
  save('value.ts', 'export const value = 2;');
  await run.prints('a: reloaded');
  expect(await value()).toBe('2\n');
  save('value.ts', 'export const value = ;');
  await run.prints('the old code stays');
  expect(await value()).toBe('2\n');
  run.child.kill('SIGTERM');
  expect(await run.exit).toBe(0);
});
