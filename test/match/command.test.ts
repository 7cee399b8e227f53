import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { readLines } from '../../src/input/lines.ts';
import { cliFile, drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { sharedData } from '../support/needs.ts';

const ALIASES = 'alias fs-ext4 ext4\nalias pci:v1* two\nalias pci:* one\n';
const QUERIES = 'fs_ext4\npci:v1é\nnothing \n';
const ANSWERS = 'fs_ext4\text4\npci:v1é\tone,two\nnothing \t\n';

function match(args: string[], input?: string | Uint8Array, aliases: string | Uint8Array = ALIASES) {
  return drivercore(['match', ...args], { cwd: tempFolder({ a: aliases }), input });
}

test.for(['queries.tsv', 'edge-cases.tsv'])("prints libkmod's %s", async (name, context) => {
  const expected = readFileSync(sharedData(context, `aliases/${name}`), 'utf8');
  const aliases = sharedData(context, 'aliases/modules.alias');
  const { code, stdout } = await match(['--aliases', aliases], expected.replace(/\t.*/g, ''));
  expect([code, stdout === expected]).toEqual([0, true]);
});

test('answers its arguments, as lines that stay lines or as JSON', async () => {
  expect((await match(['--aliases', 'a', 'fs-ext4', 'pci:\n\x1b'])).stdout).toBe(
    'fs-ext4\text4\npci:\\n\\x1b\tone\n',
  );
  expect(JSON.parse((await match(['--aliases', 'a', '--json'], 'pci:v1\nx')).stdout)).toEqual({
    matches: [
      { modalias: 'pci:v1', modules: ['one', 'two'] },
      { modalias: 'x', modules: [] },
    ],
  });
});

const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const savings: Record<string, (text: string) => string | Uint8Array> = {
  'a byte-order mark, CRLF and no final newline': (text) =>
    `\ufeff${text.slice(0, -1).replaceAll('\n', '\r\n')}`,
  'UTF-16': (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'big-endian UTF-16 without a mark': (text) => utf16(text).swap16(),
  'prompts and blank lines': (text) => `(venv) me@box:~/x$ cat file\n\n${text}\nme@box:~/x$ `,
};

test.for(Object.keys(savings))('reads aliases and queries saved with %s', async (name) => {
  const save = savings[name];
  expect(await match(['--aliases', 'a'], save(QUERIES), save(ALIASES))).toEqual({
    code: 0,
    stdout: ANSWERS,
    stderr: '',
  });
});

test('says so when the file is empty', async () => {
  expect(await match(['--aliases', 'a', 'x'], '', '# nothing\n')).toEqual({
    code: 0,
    stdout: 'x\t\n',
    stderr: 'drivercore: a holds no alias\n',
  });
});

test('takes its own output as input', async () => {
  expect((await match(['--aliases', 'a'], ANSWERS)).stdout).toBe(ANSWERS);
});

test('answers each line as it arrives', async () => {
  const child = spawn(process.execPath, [cliFile, 'match', '--aliases', 'a'], {
    cwd: tempFolder({ a: ALIASES }),
  });
  onTestFinished(() => void child.stdin.end());
  for (const line of ['x\t\n', 'pci:\tone\n']) {
    child.stdin.write(line.replace(/\t.*/, ''));
    expect(String(await once(child.stdout, 'data'))).toBe(line);
  }
});

test.for([
  [['x'], '', ALIASES, "required option '--aliases <file>'"],
  [['--aliases', 'absent', 'x'], '', ALIASES, 'absent: no such file'],
  [['--aliases', 'a', 'x'], '', 'alias a b\nalais c d # note\n', "a:2: expected 'alias PATTERN MODULE'"],
  [['--aliases', 'a', 'x'], '', Buffer.from('b007f45700020001', 'hex'), 'a:1: a zero byte'],
  [
    ['--aliases', 'a', '--json'],
    Buffer.from('fine\ncaf\xe9\n', 'latin1'),
    ALIASES,
    'stdin:2: this is not UTF-8',
  ],
])('%j exits 2 for bad input', async ([args, input, aliases, message]) => {
  expect(await match(args, input, aliases)).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining(message),
  });
});

test('a stream gives the same lines however it is cut', async () => {
  const line = fc.string({ unit: fc.constantFrom('a', ' ', 'é', '😀'), minLength: 1 });
  const encode = fc.constantFrom(
    (text: string) => Buffer.from(text),
    utf16,
    (text: string) => utf16(text).swap16(),
  );
  const ending = fc.constantFrom('\n', '\r\n', '\r');
  const property = fc.asyncProperty(
    fc.array(line),
    ending,
    encode,
    fc.integer({ min: 1, max: 9 }),
    async (lines, end, toBytes, size) => {
      const bytes = toBytes(`\ufeff${lines.map((each) => each + end).join('')}`);
      const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, n) =>
        bytes.subarray(n * size, (n + 1) * size),
      );
      const read = [];
      for await (const batch of readLines(Readable.from(chunks), 'in')) read.push(...batch);
      expect(read).toEqual(lines);
    },
  );
  await fc.assert(property, { seed: 4, numRuns: 300 });
});
