import { cpSync, existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatIndex, parseIndex } from '../../src/autoload/index-file.ts';
import { InputError } from '../../src/base/errors.ts';
import { AliasIndex } from '../../src/match/index.ts';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { driverSource, pciDriver, ran } from './drivers.ts';

const indexOf = (folder: string) => readFileSync(join(folder, 'modules.alias'), 'utf8');
const aliasesIn = (folder: string) => indexOf(folder).match(/^[^#\n].*/gm);
const modulesIn = async (folder: string) => {
  const { stdout, stderr } = await drivercore(['depmod', folder, '--json']);
  expect(stderr).toBe('');
  return JSON.parse(stdout).drivers.map(({ module }) => module);
};

test("writes Linux's aliases, which match reads, and calls no callback", async () => {
  const folder = tempFolder({
    'e100.ts': driverSource(
      'e100',
      'pci',
      [{ vendor: 0x8086, device: 0x1229 }, { class: 0x0c0320 }],
      'init() { throw 1; }',
    ),
    'key.mjs': driverSource('key', 'usb', [{ idVendor: 1, bcdDeviceLo: 0x100, bcdDeviceHi: 0x125 }]),
    'thermo.cjs':
      "module.exports = { name: 'thermo', bus: 'platform', idTable: [{ compatible: 'acme,thermo' }] };",
  });
  expect(await drivercore(['depmod', '.'], { cwd: folder })).toEqual({
    code: 0,
    stdout: 'modules.alias written: 3 drivers, 6 patterns\n',
    stderr: '',
  });
  expect(aliasesIn(folder)).toEqual([
    'alias pci:v00008086d00001229sv*sd*bc*sc*i* e100',
    'alias pci:v*d*sv*sd*bc0Csc03i20* e100',
    'alias usb:v0001p*d01[0-1]*dc*dsc*dp*ic*isc*ip*in* key',
    'alias usb:v0001p*d012[0-5]dc*dsc*dp*ic*isc*ip*in* key',
    'alias of:N*T*Cacme,thermo thermo',
    'alias of:N*T*Cacme,thermoC* thermo',
  ]);
  const query = 'pci:v00008086d00001229sv00000000sd00000000bc02sc00i00';
  const { stdout } = await drivercore(['match', '--aliases', 'modules.alias', query], { cwd: folder });
  expect(stdout).toBe(`${query}\te100\n`);
});

test('names each driver that cannot be read, and indexes the rest', async () => {
  const folder = tempFolder({
    'exits.js': 'process.exit(3); export default {};',
    'good.js': pciDriver('good', 1),
    'host-program.js': "import { writeFileSync } from 'node:fs'; writeFileSync('started', '');",
    'syntax.ts': 'export default {',
    'table.js': driverSource('table', 'pci', [{ vendr: 1 }]),
    'throws.js': "throw new Error('boom'); export default {};",
  });
  const { code, stdout, stderr } = await drivercore(['depmod', '.', '--json'], { cwd: folder });
  const { failures } = JSON.parse(stdout);
  expect(failures.map(({ message }) => message.replace(folder, ''))).toEqual([
    expect.stringMatching(/^\/exits\.js.*\(exit\)/),
    expect.stringMatching(/^\/host-program\.js: it has no default export/),
    expect.stringMatching(/^\/syntax\.ts:1:17: /),
    expect.stringMatching(/^\/table\.js: idTable\[0\]: .*vendr/),
    expect.stringMatching(/^\/throws\.js:1:7: .*boom/),
  ]);
  expect(stderr).toBe(failures.map(({ message }) => `drivercore: ${message}\n`).join(''));
  expect(code).toBe(1);
  expect(aliasesIn(folder)).toEqual(['alias pci:v00001234d00000001sv*sd*bc*sc*i* good']);
  expect(existsSync(join(folder, 'started'))).toBe(false);
});

test('finds drivers in subfolders and packages, and leaves helpers, tests and other packages alone', async () => {
  const never = "throw new Error('must not run'); export default {};";
  const folder = tempFolder({
    'a.ts': "import id from './ids.ts'; export default { name: 'a', bus: 'pci', idTable: [id] };",
    'a.js': never,
    'ids.ts': 'export default { vendor: 1 };',
    'a.test.ts': never,
    '_draft.ts': never,
    'blinker/driver.ts': pciDriver('blinker', 2),
    'blinker/device.ts': never,
    'net/intel/b.js': pciDriver('b', 3),
    'local/package.json': '{ "name": "local", "exports": "./lib/main.mjs" }',
    'local/lib/main.mjs': pciDriver('local', 4),
    'node_modules/@acme/c/package.json': '{ "peerDependencies": { "drivercore": "*" } }',
    'node_modules/@acme/c/index.js': pciDriver('c', 5),
    'node_modules/d/package.json': '{ "keywords": ["drivercore-driver"] }',
    'node_modules/d/index.js': pciDriver('d', 6),
    'node_modules/left-pad/package.json': '{}',
    'node_modules/left-pad/index.js': never,
  });
  symlinkSync('..', join(folder, 'net/loop'));
  symlinkSync('nowhere', join(folder, 'dangling.js'));
  expect(await modulesIn(folder)).toEqual([
    './a.ts',
    './blinker/driver.ts',
    './local',
    './net/intel/b.js',
    '@acme/c',
    'd',
  ]);
  expect(await modulesIn(join(folder, 'node_modules'))).toEqual(['@acme/c', 'd']);
  writeFileSync(join(folder, 'blinker/board.yaml'), '');
  expect(await modulesIn(join(folder, 'blinker'))).toEqual(['./driver.ts']);
});

test('reads again only what has changed, in a copy of the folder too', { tags: 'slow' }, async () => {
  const original = tempFolder({
    'a.js': "import { id } from './_ids.js'; export default { name: 'a', bus: 'pci', idTable: [id] };",
    '_ids.js': 'export const id = { vendor: 1 };',
    'b.js': pciDriver('b', 2),
  });
  await drivercore(['depmod', original]);
  const folder = tempFolder();
  cpSync(original, folder, { recursive: true });
  rmSync(join(folder, 'ran'));
  expect((await drivercore(['depmod', folder, '--check'])).code).toBe(0);

  writeFileSync(join(folder, '_ids.js'), 'export const id = { vendor: 2 };');
  expect(await drivercore(['depmod', folder, '--check'])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('is out of date'),
  });
  const { stdout: printed } = await drivercore(['depmod', folder, '--dry-run']);
  expect(indexOf(folder)).toBe(indexOf(original));
  await drivercore(['depmod', folder]);
  expect(indexOf(folder)).toBe(printed);
  expect(aliasesIn(folder)).toContain('alias pci:v00000002d*sv*sd*bc*sc*i* a');
  expect(ran(folder)).toEqual([]);
  await drivercore(['depmod', folder, '--force']);
  expect(ran(folder)).toEqual(['b']);
});

test('drivers that share a worker are not blamed for the one before', async () => {
  const sources = Array.from({ length: 60 }, (_, n) => [
    `d${n}.js`,
    `if (globalThis.spoilt) throw 1;${pciDriver(`d${n}`, n)}`,
  ]);
  const folder = tempFolder({
    ...Object.fromEntries(sources),
    'd20-exits.js': 'process.exit(1); export default {};',
    'd30-spoils.js': "globalThis.spoilt = true; export default { name: 'spoils', bus: 'pci' };",
  });
  const { stdout } = await drivercore(['depmod', folder, '--json']);
  expect(JSON.parse(stdout).failures.map(({ module }) => module)).toEqual(['./d20-exits.js']);
  const alias = (n: number) =>
    `alias pci:v00001234d${n.toString(16).toUpperCase().padStart(8, '0')}sv*sd*bc*sc*i* d${n}`;
  expect(aliasesIn(folder).sort()).toEqual(sources.map((_, n) => alias(n)));
});

test('warns of a bus that it does not know, and of two drivers with one name', async () => {
  const folder = tempFolder({
    'a.js': pciDriver('x', 1),
    'b.js': pciDriver('x', 2),
    'c.js': driverSource('c', 'pcii'),
  });
  const { code, stderr } = await drivercore(['depmod', folder]);
  expect(stderr).toContain("./a.js and ./b.js are both 'x' on bus 'pci'");
  expect(stderr).toMatch(/c\.js gets no aliases: bus 'pcii' is not built in.*'pci'/);
  expect(code).toBe(0);
});

test.for([
  ['missing', 'missing: no such folder'],
  ['modules.alias', 'modules.alias: is a file, not a folder'],
  ['.', '.: it holds no driver file and no driver package'],
])('refuses %j and writes nothing', async ([argument, message]) => {
  const folder = tempFolder({ 'modules.alias': 'alias a kernel_module\n' });
  const { code, stdout, stderr } = await drivercore(['depmod', argument], { cwd: folder });
  expect([code, stdout]).toEqual([2, '']);
  expect(stderr).toContain(message);
  expect(indexOf(folder)).toBe('alias a kernel_module\n');
});

const text = fc.string({ unit: 'binary', minLength: 1 });
const field = fc.oneof(fc.integer(), text, fc.bigInt(), fc.constantFrom(/a+/, Number.NaN, -0));
const record = fc.record(
  {
    entry: text,
    name: text,
    bus: text,
    idTable: fc.array(
      fc.dictionary(fc.constantFrom('vendor', 'id', 'a b'), field, { noNullPrototype: true }),
    ),
    files: fc.array(text),
    sha256: text,
  },
  { noNullPrototype: true },
);

test('an index gives back any record, and stays a modules.alias', () => {
  const property = fc.property(record, (one) => {
    const written = formatIndex([{ record: one, aliases: ['x*'] }]);
    expect(parseIndex(written, 'f').records.get(one.entry)).toEqual(one);
    expect(AliasIndex.parse(written).lookup('xy')).toHaveLength(1);
  });
  fc.assert(property, { seed: 2, numRuns: 200 });
});

test('a damaged index is read in part, or refused as bad input', () => {
  const property = fc.property(record, fc.nat(), fc.nat(9), fc.string(), (one, place, length, junk) => {
    const written = formatIndex([{ record: one, aliases: ['x*'] }]);
    const at = place % written.length;
    let outcome: unknown;
    try {
      outcome = parseIndex(written.slice(0, at) + junk + written.slice(at + length), 'f').kind;
    } catch (error) {
      outcome = error instanceof InputError && error.message.startsWith('f:') ? 'refused' : error;
    }
    expect(['ours', 'plain', 'refused']).toContain(outcome);
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});

test('format 1 stays readable', () => {
  const saved = [
    '# Written by drivercore depmod, format 1. Run it again instead of editing this file.',
    '# driver {"entry":"./a.ts","name":"a","bus":"pci","idTable":[{"vendor":1}],"files":["a.ts"],"sha256":"00"}',
    'alias pci:v00000001d*sv*sd*bc*sc*i* a',
  ].join('\n');
  expect(parseIndex(saved, 'f').records.get('./a.ts')).toMatchObject({ name: 'a', idTable: [{ vendor: 1 }] });
  expect(() => parseIndex(saved.replace('format 1', 'format 2'), 'f')).toThrow('f: it has format 2');
});
