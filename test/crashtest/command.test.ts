import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { describe, expect, test, vi } from 'vitest';
import type { CrashtestReport } from '../../src/testing.ts';
import { cliFile, drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { needsTool } from '../support/needs.ts';
import { start } from '../support/running.ts';
import { specimenNamed } from './support.ts';

vi.setConfig({ testTimeout: 180_000 });

const platform = (body: string) => `export default { name: 'probe', bus: 'platform',\n${body}\n};\n`;

async function crashtest(files: Record<string, string>, ...args: string[]) {
  const cwd = tempFolder(files);
  const result = await drivercore(['crashtest', Object.keys(files)[0], '--sequences', '2', ...args], { cwd });
  return { ...result, cwd, report: (): CrashtestReport => JSON.parse(result.stdout) };
}

test('a finding names its TypeScript line, and its command replays it', async () => {
  const source = `interface State { poll: unknown }\n\n${platform('async probe(dev: any) {\n  const poll = setInterval(() => {}, 99);\n  await dev.checkpoint({} as State);\n  dev.onRelease(() => clearInterval(poll));\n},')}`;
  const { code, stdout, cwd } = await crashtest({ "it's.ts": source });
  expect(code).toBe(1);
  expect(stdout).toMatch(/^it's\.ts:5:16: leak: an interval timer created here outlives a failed probe$/m);
  expect(stdout).toContain('probe: 1 finding');
  const replay = /replay: drivercore (.*)/.exec(stdout)?.[1];
  const again = execFileSync('sh', ['-c', `"${process.execPath}" "${cliFile}" ${replay}; echo $?`], {
    cwd,
  }).toString();
  expect(again).toMatch(/^it's\.ts:5:16: leak.*1 case in.*\n1\n$/s);
});

test('a compiled driver is reported at the lines that its source map gives', async () => {
  const { buggy, line } = specimenNamed('interval');
  const { code } = transformSync(buggy, { minify: true, sourcemap: 'inline', sourcefile: 'source.ts' });
  const { report, cwd } = await crashtest({ 'built.mjs': code }, '--json', '--replay', 'probe:0');
  expect(report().findings).toMatchObject([{ file: join(cwd, 'source.ts'), line }]);
});

describe('two bugs in one driver', { tags: 'slow' }, () => {
  const files = {
    'two.mjs':
      platform(`attributes: { 'a<b': { store(text) {\n if (text === ' ') setTimeout(() => { throw new Error('\\x1b[2J<&]]>'); });\n } } },
      async probe(dev) {\n const poll = setInterval(() => {}, 99);\n await dev.checkpoint(1);\n dev.onRelease(() => clearInterval(poll));\n },`),
  };
  const places = ({ findings }: CrashtestReport) => findings.map(({ kind, line }) => `${kind} ${line}`);

  test('are two findings, the same for the same seed, and safe in JUnit', async () => {
    const [first, second] = await Promise.all(
      [1, 2].map(() => crashtest(files, '--json', '--seed', '7', '--junit', 'out.xml')),
    );
    expect(places(first.report()).sort()).toEqual(['crash 3', 'leak 6']);
    expect(second.stdout.replaceAll(second.cwd, first.cwd)).toBe(first.stdout);
    const xml = readFileSync(join(first.cwd, 'out.xml'), 'utf8');
    expect(xml).toContain('failures="2"');
    expect(xml).toContain('\\x1b[2J&#60;&#38;]]&#62;');
  });

  test('are found by the shards between them', async () => {
    const shards = await Promise.all(
      ['1/2', '2/2'].map((shard) => crashtest(files, '--json', '--shard', shard)),
    );
    expect([...new Set(shards.flatMap(({ report }) => places(report())))].sort()).toEqual([
      'crash 3',
      'leak 6',
    ]);
    const odd = shards.map(
      ({ report }) => report().scenarios.find(({ name }) => name === 'odd attribute writes')?.cases,
    );
    expect(new Set(odd)).toEqual(new Set([6, 7]));
  });
});

test('a driver that binds nothing is no pass, and a board gives it a device', { tags: 'slow' }, async () => {
  const files = {
    'picky.mjs': platform(
      'probe: (dev) => (dev.platformData.port.length && dev.driver.params.on ? 0 : -19),',
    ),
    'board.yaml':
      'drivers: [{ module: ./picky.mjs, params: { on: true } }]\ndevices: [{ bus: platform, name: probe.7, platformData: { port: a } }]',
  };
  const alone = await crashtest(files, '--json');
  expect(alone.code).toBe(1);
  expect(alone.report()).toMatchObject({ passed: false, bound: false, findings: [] });
  expect(alone.stderr).toMatch(/no device was bound.*platformData\.port.*--board/);
  const boarded = await crashtest(files, '--json', '--board', 'board.yaml');
  expect(boarded.code).toBe(0);
  expect(boarded.report()).toMatchObject({ passed: true, devices: ['probe.7'] });
});

test('a simulated device says whether it is left running', { tags: 'slow' }, async () => {
  const { report } = await crashtest(
    {
      'fan.mjs': platform('async probe(dev) { await (await dev.map(0)).write32(0, 1); },\nremove() {},'),
      'model.mjs': `export default { name: 'probe', bus: 'platform', bars: [{ size: 4 }], create() {
        let on = 0;
        return { read: () => on, write: (...args) => (on = args[3]), running: () => (on ? 'it spins' : undefined) };
      } };`,
      'board.yaml': 'sources: [{ type: simulated, devices: [./model.mjs] }]',
    },
    ...['--json', '--board', 'board.yaml'],
  );
  expect(report().findings).toMatchObject([
    { kind: 'contract', line: 3, message: expect.stringContaining('it spins') },
  ]);
});

test('--call gives an op its arguments, and --skip leaves one alone', { tags: 'slow' }, async () => {
  const ops =
    'ops: { set(dev, bytes) { if (bytes[1] === 0xfe) process.exit(4); }, erase: () => process.exit(5) },';
  const { report } = await crashtest(
    { 'ops.mjs': platform(ops) },
    '--json',
    '--skip',
    'erase',
    '--call',
    'set=[{"hex":"01fe"}]',
  );
  expect(report().findings).toMatchObject([
    { message: 'called process.exit(4)', replay: expect.stringContaining('01fe') },
  ]);
});

test('a spin is waited out once, and the cases behind it are skipped', { tags: 'slow' }, async () => {
  const { report } = await crashtest(
    { 'spin.mjs': platform('suspend() {\nfor (;;);\n},') },
    '--json',
    '--timeout',
    '1000',
  );
  expect(report().findings).toMatchObject([{ kind: 'hang', line: 3, steps: 'probe:0,suspend' }]);
  expect(report().scenarios).toContainEqual({ name: 'removal while suspended', cases: 0, skipped: 2 });
});

test('Ctrl-C reports what was found so far', async () => {
  const stall =
    "ops: { stall() { writeFileSync('stalled', ''); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0); } },";
  const source = `import { writeFileSync } from 'node:fs';\n${platform(`probe() { setInterval(() => {}, 99); },\n${stall}`)}`;
  const folder = tempFolder({ 'slow.mjs': source });
  const run = start(folder, ['crashtest', 'slow.mjs', '--json', '--timeout', '100000']);
  await expect.poll(() => existsSync(join(folder, 'stalled')), { timeout: 120_000 }).toBe(true);
  run.child.kill('SIGINT');
  expect(await run.exit).toBe(1);
  expect(JSON.parse(run.output.stdout)).toMatchObject({
    complete: false,
    findings: [{ kind: 'leak', line: 3 }],
  });
});

test("a driver's own output stays out of the report, and its children do not outlive the test", {
  tags: 'slow',
}, async () => {
  const imports =
    "import { spawn } from 'node:child_process';\nimport { appendFileSync, writeSync } from 'node:fs';\n";
  const body =
    "probe() { writeSync(1, 'noise'); appendFileSync('pids', spawn('sleep', ['100']).pid + '\\n'); },";
  const { report, cwd } = await crashtest(
    { 'noisy.mjs': imports + platform(body) },
    '--json',
    '--replay',
    'probe:0',
  );
  expect(report().findings).toMatchObject([
    { kind: 'leak', message: expect.stringContaining('child process') },
  ]);
  const stat = `/proc/${readFileSync(join(cwd, 'pids'), 'utf8').trim()}/stat`;
  await expect.poll(() => !existsSync(stat) || readFileSync(stat, 'utf8').includes(') Z ')).toBe(true);
});

test.for<[string, Record<string, string>, string[], RegExp]>([
  ['no default export', { 'a.mjs': 'export const a = 1;' }, [], /a\.mjs: it has no default export/],
  ['a syntax error', { 'a.ts': 'export default {' }, [], /a\.ts:1:\d+: /],
  ['a top level that throws', { 'a.mjs': "throw new Error('no luck');" }, [], /no luck/],
  [
    'a mistyped bus',
    { 'a.mjs': "export default { name: 'a', bus: 'platfrom' };" },
    [],
    /did you mean 'platform'/,
  ],
  [
    'a bad ID',
    { 'a.mjs': "export default { name: 'a', bus: 'pci', idTable: [{ vendr: 1 }] };" },
    [],
    /idTable\[0\]/,
  ],
  [
    'a bad mode',
    { 'a.mjs': platform('attributes: { a: { mode: 0o666, store() {} } },') },
    [],
    /lets everyone write/,
  ],
  [
    'the linux source',
    { 'a.mjs': platform(''), 'b.yaml': 'sources: [{ type: linux, root: . }]' },
    ['--board', 'b.yaml'],
    /refuses the 'linux' source/,
  ],
  [
    'an unknown op',
    { 'a.mjs': platform('ops: { read() {} },') },
    ['--call', 'raed=[]'],
    /did you mean 'read'/,
  ],
  ['a bad shard', { 'a.mjs': platform('') }, ['--shard', '3/2'], /I from 1 to N/],
  ['a bad replay', { 'a.mjs': platform('') }, ['--replay', 'probe:0,jump'], /'jump' is no step/],
  ['a replay of no device', { 'a.mjs': platform('') }, ['--replay', 'probe:9'], /no device 9/],
])('%s gets exit 2 and the reason', async ([, files, args, reason]) => {
  expect(await crashtest(files, ...args)).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(reason),
  });
});

describe('--sandbox', () => {
  test('has a read-only root, a scratch folder, and private processes and network', async (context) => {
    needsTool(context, 'bwrap');
    const source = `import fs from 'node:fs';\nimport os from 'node:os';\n${platform(`init() {
      fs.writeFileSync(os.tmpdir() + '/scratch', '');
      try { fs.writeFileSync('escaped', ''); } catch {}
      if (fs.existsSync('/proc/${process.pid}/task/${process.pid}') && process.pid > 50) throw new Error('sees the processes');
      if (Object.keys(os.networkInterfaces()).some((name) => name !== 'lo')) throw new Error('sees the network');
    },`)}`;
    const { code, stdout, cwd } = await crashtest({ 'nosy.mjs': source }, '--sandbox');
    expect(code, stdout).toBe(0);
    expect(existsSync(join(cwd, 'escaped'))).toBe(false);
  });

  test('finds bugs, and keeps to its time', { tags: 'slow' }, async (context) => {
    needsTool(context, 'bwrap');
    const { buggy, line } = specimenNamed('child');
    const found = await crashtest({ 'a.mjs': buggy }, '--sandbox', '--json', '--replay', 'probe:0');
    expect(found.report().findings).toMatchObject([{ line, replay: expect.stringContaining('--sandbox') }]);
    const endless = await crashtest(
      { 'a.mjs': platform('') },
      '--sandbox',
      '--max-time',
      '1',
      '--sequences',
      '100000',
    );
    expect(endless).toMatchObject({ code: 1, stdout: expect.stringContaining('its 1 s had passed') });
  });

  test('says what to install', async () => {
    const cwd = tempFolder({ 'a.mjs': platform('') });
    for (const flags of [['--sandbox'], ['--mutate', '1']]) {
      const result = await drivercore(['crashtest', 'a.mjs', ...flags], { cwd, env: { PATH: cwd } });
      expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining('apt install bubblewrap') });
    }
  });
});
