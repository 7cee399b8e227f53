import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { BenchResult } from '../../src/bench/result.ts';
import { cliFile, drivercore } from '../support/cli.ts';
import { projectPath, tempFolder } from '../support/files.ts';
import { needsTool } from '../support/needs.ts';

const BRIEF = ['--duration', '10', '--runs', '1'];
const only = (...cells: string[]) => cells.flatMap((cell) => ['--cell', cell]);

async function measured(args: string[], cwd?: string): Promise<BenchResult> {
  const { code, stdout, stderr } = await drivercore(
    ['bench', ...args, ...BRIEF, '--json'],
    cwd ? { cwd } : {},
  );
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

/** Each figure that is above zero, as `CELL: CONTENDER`. */
function figures({ suites }: BenchResult): string[] {
  return suites.flatMap(({ cells }) =>
    cells.flatMap(({ name, results }) =>
      results.filter(({ value }) => value > 0).map(({ contender }) => `${name}: ${contender}`),
    ),
  );
}

const ours = (...cells: string[]) => cells.map((cell) => `${cell}: drivercore`);

describe('the suites', { tags: 'slow', timeout: 170_000 }, () => {
  test('call measures every cell that it lists', async (context) => {
    needsTool(context, 'taskset');
    const { stdout } = await drivercore(['bench', 'call', '--threads', '2', '--list']);
    const listed = stdout
      .trim()
      .split('\n')
      .map((line) => line.replace('call\t', ''));
    expect(listed).toContain('one core, 1,000 in flight');
    expect(figures(await measured(['call', '--threads', '2']))).toEqual(ours(...listed));
  });

  test('bind runs callbacks together on a shared bus and alone on a serial one, and traces them', async () => {
    const folder = tempFolder();
    const args = [
      'bind',
      '--threads',
      '1',
      '--hold',
      '2ms',
      ...only('matcher', 'chain of 100'),
      '--trace',
      'trace.json',
    ];
    const [shared, serial, chain] = (await measured(args, folder)).suites[0]?.cells ?? [];
    expect(shared?.results[0]?.extra?.['callbacks at once']).toBeGreaterThan(1);
    expect(serial?.results[0]?.extra?.['callbacks at once']).toBe(1);
    expect(chain?.name).toBe('chain of 100 devices');
    const { traceEvents } = JSON.parse(readFileSync(join(folder, 'trace.json'), 'utf8'));
    const names = [...new Set(traceEvents.map(({ name }: { name: string }) => name))];
    expect(names).toEqual(expect.arrayContaining(['plug0 probe', 'plug2 remove', 'wait for bus storm']));
  });

  test('recover times a crash and a flood beside a bare worker', async () => {
    const result = await measured(['recover', ...only('second crash', 'stall under large events')]);
    expect(figures(result)).toEqual([
      'second crash to answer: drivercore',
      'second crash to answer: bare worker',
      'stall under large events: drivercore',
    ]);
  });

  test('footprint weighs a driver beside a bare worker', async () => {
    const result = await measured(['footprint', ...only('process')]);
    expect(figures(result)).toEqual(['process: drivercore', 'process: bare worker']);
  });

  test('npm run bench adds the peers and judges the targets that it has figures for', async () => {
    const args = [projectPath('dist/bench/main.js'), 'call', ...only('1,000 in flight'), ...BRIEF, '--json'];
    const result: BenchResult = JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
    expect(figures(result)).toEqual(
      expect.arrayContaining([
        '1,000 in flight: piscina',
        '1,000 in flight: comlink',
        'process, 1,000 in flight: comlink',
      ]),
    );
    const [oneAtATime, inFlight] = result.suites[0]?.targets ?? [];
    expect(oneAtATime?.verdict).toBe('not measured');
    expect(inFlight?.figure).toBeGreaterThan(0);
  });
});

describe("the user's own driver", { timeout: 170_000 }, () => {
  const files = {
    'meter.ts': `let calls = 0;
      export default { name: 'meter', bus: 'pci', idTable: [{ vendor: 1 }, { vendor: 2, class: 0x020000 }],
        probe: (dev: { vendor: number }) => (dev.vendor === 2 ? 0 : -19),
        ops: { read: () => 1, scale: (_: unknown, by: number) => by.toFixed(),
          wear() { if (++calls > 2) process.exit(1); } } };`,
    'picky.mjs': "export default { name: 'picky', bus: 'platform', probe: () => -5 };",
    'port.mjs': "export default { name: 'port', bus: 'tty', idTable: [{}], ops: { erase() {} } };",
    'board.yaml':
      "drivers: [./meter.ts]\ndevices: [{ bus: pci, name: '0000:00:03.0', vendor: 2, device: 1, class: 0x020000 }]",
    'port.yaml': 'drivers: [./port.mjs]\ndevices: [{ bus: tty, name: ttyX0 }]',
  };

  test('is measured by every suite that can, on a device made from its table', async () => {
    const result = await measured(
      ['--driver', 'meter.ts', ...only('read, one', 'scale', 'meter,')],
      tempFolder(files),
    );
    expect(figures(result)).toEqual(
      ours('meter read, one at a time', 'meter, unbind and bind', 'meter, reload', 'meter, idle'),
    );
    expect(result.suites[0]?.notes.join()).toContain('meter scale() failed');
  });

  test('is called with --op and --args on a board', async () => {
    const args = ['call', '--board', 'board.yaml', '--op', 'scale', '--args', '[2]', ...only('one at')];
    expect(figures(await measured(args, tempFolder(files)))).toEqual(ours('meter scale, one at a time'));
  });

  test.for([
    [['--driver', 'meter.ts', '--op', 'wear', ...only('one at')], 1, 'the driver faulted (exit)'],
    [['--driver', 'meter.ts', '--op', 'raed'], 2, "unknown op 'raed'; did you mean 'read'?"],
    [['--driver', 'meter.ts', '--op', 'scale'], 2, 'meter scale() failed'],
    [['--driver', 'picky.mjs'], 2, 'picky.mjs: it binds no device made from its ID table'],
    [['--driver', 'absent.ts'], 2, 'absent.ts'],
    [['--board', 'port.yaml'], 2, 'ttyX0 may be real hardware; name an op with --op'],
  ] as const)('%j exits %i: %s', async ([args, code, message]) => {
    const result = await drivercore(['bench', 'call', ...args, ...BRIEF], { cwd: tempFolder(files) });
    expect(result).toMatchObject({ code, stderr: expect.stringContaining(message) });
  });
});

describe('the command', () => {
  const old = () => tempFolder({ 'old.json': readFileSync(projectPath('test/bench/version-1.json')) });

  test('compares a run with a saved one, and writes a page', { tags: 'slow' }, async () => {
    const cwd = old();
    const args = ['bench', 'call', ...only('10 in flight'), '--threads', '1', ...BRIEF];
    const first = await drivercore([...args, '--json'], { cwd });
    const folder = tempFolder({ 'first.json': first.stdout });
    const { code, stdout } = await drivercore([...args, '--compare', 'first.json', '--html', 'page.html'], {
      cwd: folder,
    });
    expect(code).toBe(0);
    expect(stdout).toMatch(/Against the old result\n.*\n {2}call +10 in flight .* too few runs\n/);
    expect(readFileSync(join(folder, 'page.html'), 'utf8')).toContain('aria-label="10 in flight"');
  });

  test('reports a saved run again', async () => {
    const { stdout } = await drivercore(['bench', '--from', 'old.json', '--json'], { cwd: old() });
    expect(JSON.parse(stdout)).toEqual(
      JSON.parse(readFileSync(projectPath('test/bench/version-1.json'), 'utf8')),
    );
  });

  test.for([
    [['cal'], "unknown suite 'cal'; did you mean 'call'?"],
    [['call', '--threads', '0'], 'Expected a whole number from 1 to 32'],
    [['call', '--duration', 'long'], 'Expected a time from 1ms to 600s'],
    [['call', '--writes', '10'], '--writes has no effect on call'],
    [['call', '--op', 'read'], '--op needs --driver or --board'],
    [['call', '--cell', 'absent'], 'nothing is left to measure'],
    [['call', '--compare', 'absent.json'], 'absent.json'],
    [['call', '--html', 'absent/page.html'], 'its folder does not exist'],
    [['call', '--compare', 'old.json', '--html', 'old.json'], '--html would overwrite old.json'],
  ] as const)('refuses %j before it measures', { tags: 'slow' }, async ([args, message]) => {
    const result = await drivercore(['bench', ...args], { cwd: old() });
    expect(result).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
  });

  test('stops at Ctrl-C and leaves no file behind', { tags: 'slow' }, async () => {
    const TMPDIR = tempFolder();
    const child = spawn(process.execPath, [cliFile, 'bench', 'call', '--runs', '1000'], {
      env: { ...process.env, TMPDIR },
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    await once(child.stdout, 'data');
    child.kill('SIGINT');
    const [stderr, [code]] = await Promise.all([child.stderr.toArray(), once(child, 'exit')]);
    expect([code, stderr.join('')]).toEqual([130, 'interrupted: cells or runs are missing\n']);
    expect(readdirSync(TMPDIR)).toEqual([]);
  });
});
