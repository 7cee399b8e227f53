import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { withTables } from '../../bench/markdown.ts';
import { InputError } from '../../src/base/errors.ts';
import { compare } from '../../src/bench/compare.ts';
import { page } from '../../src/bench/html/page.ts';
import { scaleFor } from '../../src/bench/html/scale.ts';
import { readResult } from '../../src/bench/saved.ts';
import { suiteText } from '../../src/bench/text.ts';
import { projectPath, tempFolder } from '../support/files.ts';
import { cellOf, resultOf } from './results.ts';

const firstFormat = projectPath('test/bench/version-1.json');
const saved = readFileSync(firstFormat, 'utf8');
const read = (content: string | Uint8Array) =>
  readResult(join(tempFolder({ 'old.json': content }), 'old.json'));

describe('a saved result', () => {
  test('of the first format opens whole, and prints as a table', async () => {
    const result = await readResult(firstFormat);
    expect(result).toEqual(JSON.parse(saved));
    expect(result.suites.map(suiteText).join('').split('\n')).toEqual([
      '',
      'call: invented figures, in the first stored format',
      '  cell           contender         median  spread  our lead     p50    p99   p99.9  worst  fairness  also',
      '  one at a time  drivercore  200k calls/s     ±5%            500 ns  20 µs  1.5 ms    2 s      0.90  dropped %: 1.5',
      '                 comlink      20k calls/s     ±0%       10×',
      '  a note, in µs',
      '',
    ]);
  });

  test.for([
    ['a byte-order mark and CRLF', `\ufeff${saved.replaceAll('\n', '\r\n')}`],
    ['UTF-16, as PowerShell redirects', Buffer.from(`\ufeff${saved}`, 'utf16le')],
    ["npm's banner", `\n> drivercore@0.1.0 bench\n> node dist/bench/main.js --json\n\n${saved}`],
    ['a field from a later release', saved.replace('{', '{ "later": 1,')],
  ] as const)('reads the same with %s', async ([, content]) => {
    expect(await read(content)).toEqual(JSON.parse(saved));
  });

  test.for([
    ['', /old\.json: the file is empty/],
    [saved.slice(0, 300), /old\.json(:\d+)?: not the JSON that 'bench --json' prints/],
    ['[]', /its "format" is not "drivercore-bench"/],
    [saved.replace('"version": 1', '"version": 2'), /version 2 needs a newer drivercore/],
    [saved.replace('"value": 200000', '"value": "fast"'), /at suites\.0\.cells\.0\.results\.0\.value: /],
  ] as const)('is refused with the cause (%#)', async ([content, message]) => {
    const error = await read(content).catch((thrown: unknown) => thrown);
    expect(error).toBeInstanceOf(InputError);
    expect(String(error)).toMatch(message);
  });
});

describe('a comparison', () => {
  const one = (unit: string, runs: number[], name = 'c') =>
    resultOf([cellOf(name, unit, { drivercore: runs })]);

  test.for([
    ['ops/s', [150, 151, 152], 'better'],
    ['ms', [150, 151, 152], 'worse'],
    ['ops/s', [50, 51, 52], 'worse'],
    ['ms', [50, 51, 52], 'better'],
    ['ops/s', [103, 104, 104], 'within noise'],
    ['ops/s', [90, 150, 151], 'within noise'],
    ['ops/s', [150, 151], 'too few runs'],
  ] as const)('of %s with the runs %j against about 100 is %s', ([unit, runs, verdict]) => {
    const { changes, caveats } = compare(one(unit, [99, 100, 101]), one(unit, [...runs]));
    expect([changes.map((change) => change.verdict), caveats]).toEqual([[verdict], []]);
  });

  test('says what else differs, and what it could not compare', () => {
    const now = one('ms', [1], 'other');
    now.machine.node = '24.0.0';
    now.options.hold = 5;
    expect(compare(one('ms', [1]), now)).toEqual({
      changes: [],
      caveats: [
        'node differs: it was "20.19.0" and is "24.0.0"',
        'hold differs: it was not set and is 5',
        'the old result lacks 1 figure',
        'the new result lacks 1 figure',
      ],
    });
  });
});

describe('the page', () => {
  test('has a scaling and a latency chart, and refers to nothing outside', async () => {
    const html = page(await readResult(firstFormat));
    expect(html.match(/aria-label="[^"]*"/g)).toEqual([
      'aria-label="one driver"',
      'aria-label="one at a time"',
    ]);
    expect(html).not.toMatch(/<script|<link|src=|url\(|https?:|NaN|undefined/);
  });

  test("shows a driver's text as text, as does the terminal", () => {
    const hostile = '"><script>\x1b[2J';
    const result = resultOf([cellOf(hostile, hostile, { drivercore: [1], [hostile]: [2] })], hostile);
    expect(page(result, compare(result, result))).not.toContain('<script');
    expect(result.suites.map(suiteText).join('')).not.toContain('\x1b');
  });

  test('keeps every value inside its axis', () => {
    const value = fc.oneof(fc.constant(0), fc.double({ min: 1e-4, max: 1e10, noNaN: true }));
    fc.assert(
      fc.property(fc.array(value, { minLength: 1 }), (values) => {
        const scale = scaleFor(values);
        return scale.ticks.length <= 7 && values.every((one) => Math.abs(scale.place(one) - 0.5) < 0.500001);
      }),
      { seed: 1 },
    );
  });
});

describe('the tables of the docs', () => {
  const blank = ['conditions', 'targets', 'call']
    .map((name) => `Prose.\n<!-- bench: ${name} -->\nstale\n<!-- end -->\n`)
    .join('');

  test('are replaced, the prose is kept, and a later run has the last word', async () => {
    const first = await readResult(firstFormat);
    const filled = withTables(blank, [first]);
    expect(filled).toContain('| call | against comlink | ≥ 6× | 10× | met |');
    expect(filled).toContain('`npm run bench -- --duration 200 --runs 3 --seed 1`');
    expect([filled.includes('stale'), filled.match(/Prose/g)?.length]).toEqual([false, 3]);
    expect(withTables(filled, [first])).toBe(filled);
    const later = withTables(filled, [first, resultOf([cellOf('a|b', 'ms', { drivercore: [3] })])]);
    expect(later).toContain('| a\\|b | 3 ms |');
    expect(later).not.toContain('200k');
  });

  test('are not written from a run that is partial or failed', () => {
    const whole = resultOf([]);
    expect(() => withTables(blank, [resultOf([], 'lock')])).toThrow("lack the suite 'call'");
    expect(() => withTables(blank, [whole, resultOf([], 'lock')])).toThrow('<!-- bench: lock -->');
    expect(() => withTables(blank, [{ ...whole, interrupted: true }])).toThrow('interrupted');
    whole.suites[0]?.failures.push('two writers');
    expect(() => withTables(blank, [whole])).toThrow('call failed: two writers');
  });
});
