import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readBoard } from '../../src/board/index.ts';
import { parseValue } from '../../src/control/values.ts';
import { jsonText, parseJson } from '../../src/input/json.ts';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { startBoard } from '../support/running.ts';

const LONG = 2n ** 64n - 1n;
const read = (text: string) => readBoard(join(tempFolder({ 'board.yaml': text }), 'board.yaml'));

test.each([
  [
    '',
    `[${LONG}, -${LONG}, +${LONG}, 0x${LONG.toString(16)}, 0o${LONG.toString(8)}]`,
    [LONG, -LONG, LONG, LONG, LONG],
  ],
  [
    '',
    '[9007199254740992, 9007199254740993, 1e30, 9007199254740993.0, -0, 017]',
    [2 ** 53, 2n ** 53n + 1n, 1e30, 2 ** 53, -0, 17],
  ],
  ['%YAML 1.1\n---\n', `[0b${LONG.toString(2)}, -0xffff_ffff_ffff_ffff, 017, 1:30]`, [LONG, -LONG, 15, 90]],
])('a board has a bigint only where a number would round: %s%s', async (head, list, values) => {
  const { devices } = await read(
    `${head}devices: [{ bus: platform, name: a, platformData: { list: ${list} } }]`,
  );
  expect(devices[0].spec.platformData).toEqual({ list: values });
});

test.each([
  [`drivers: [{ module: a, timeoutMs: ${LONG} }]`, `'timeoutMs' is out of range: the number ${LONG}`],
  [`devices: [{ bus: platform, name: ${LONG} }]`, `put it in quotes: "${LONG}"`],
  [`devices: [{ bus: pci, name: a, vendor: ${LONG}, device: 1 }]`, `0xffff, not the number ${LONG}`],
])('a board refuses %s', async (text, message) => {
  await expect(read(text)).rejects.toThrow(message);
});

test('JSON is read and written without rounding', () => {
  const odd = fc.bigInt({ min: 2n ** 53n, max: 2n ** 200n }).map((value) => value | 1n);
  const scalar = fc.oneof(
    odd,
    odd.map(String),
    fc.double({ noNaN: true, noDefaultInfinity: true, min: 1 }),
    fc.string(),
  );
  const survives = (value: unknown) => {
    expect(parseJson(jsonText(value))).toEqual(value);
  };
  fc.assert(fc.property(fc.array(scalar), survives), { seed: 1 });
  expect(() => parseJson(`{${LONG}: 1}`)).toThrow(SyntaxError);
  const words = [`-${LONG}`, `0x${LONG.toString(16)}`, '0x0000000000000001', `0${LONG}`];
  expect(words.map(parseValue)).toEqual([-LONG, LONG, 1, `0${LONG}`]);
});

const files = {
  'board.yaml': 'drivers: [./d.mjs]\ndevices: [{ bus: platform, name: d }]',
  'd.mjs': `export default { name: 'd', bus: 'platform', ops: {
    refuse(dev, serial) { throw Object.assign(new RangeError('unknown'), { serial }); },
    check(dev, serial) { if (serial !== ${LONG}n) throw new Error('rounded'); },
    blob: () => [new Blob([])],
  } };`,
};

test("ctl takes a long integer, and shows an error's details", async () => {
  const { ctl } = await startBoard(tempFolder(files));
  const [json, text, blob] = await Promise.all([
    ctl('call', 'd', 'refuse', `${LONG}`, '--json'),
    ctl('call', 'd', 'refuse', '7'),
    ctl('call', 'd', 'blob'),
  ]);
  const details = { name: 'RangeError', serial: { $bigint: `${LONG}` } };
  expect(JSON.parse(json.stdout)).toEqual({ error: { code: 'EIO', message: 'unknown', details } });
  expect(text.stderr).toBe('drivercore: unknown (EIO)\n  details: {"name":"RangeError","serial":7}\n');
  expect(blob.stderr).toContain('a Blob cannot be shown as JSON');
});

test('bench passes a long integer on, and stores it', async () => {
  const words = 'bench call --driver ./d.mjs --op check --duration 1 --runs 1 --json'.split(' ');
  const { stdout } = await drivercore([...words, '--args', `[${LONG}]`], { cwd: tempFolder(files) });
  expect(JSON.parse(stdout).options.args).toEqual([{ $bigint: `${LONG}` }]);
});
