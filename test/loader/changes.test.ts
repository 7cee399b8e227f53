/** Files that are broken, or that change under a running driver. */
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { bind, MODES, watchedCore } from '../isolation/support/core.ts';
import { tempFolder } from '../support/files.ts';
import { cjs, entryOf, esm, installed, type Shape } from './shapes.ts';

function write(folder: string, files: Shape) {
  for (const [file, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), text);
  }
}

/** Each version has its main file in another place. */
const lib = (version: number, ending: string, folder?: string) =>
  installed(
    'lib',
    { main: `v${version}.${ending}` },
    { [`v${version}.${ending}`]: `exports.n = ${version};` },
    folder,
  );

describe.for(MODES)('in a %s, a restart finds the packages afresh', (isolation) => {
  async function upgrades(from: string, entry: string, upgrade: () => void) {
    const { device } = await bind(entry, { from, isolation });
    expect(await device.call('go')).toBe(1);
    upgrade();
    writeFileSync(join(from, entry), 'a bad edit');
    await expect(device.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    expect(await device.call('go')).toBe(2);
  }

  test.for([
    ['d.mjs', 'js', esm("import { n } from 'lib'", 'n')],
    ['d.cjs', 'js', cjs('', "require('lib').n")],
    ['d.ts', 'ts', esm("import { n } from 'lib'", 'n')],
  ])('for %s and a package in .%s', async ([entry, ending, text]) => {
    const from = tempFolder({ ...lib(1, ending), [entry]: text });
    await upgrades(from, `./${entry}`, () => {
      rmSync(join(from, 'node_modules'), { recursive: true });
      write(from, lib(2, ending));
    });
  });

  test('where a link now leads to another version', async () => {
    const from = tempFolder({
      ...lib(1, 'js', 'node_modules/.1'),
      ...lib(2, 'js', 'node_modules/.2'),
      'd.ts': esm("import { n } from 'lib'", 'n'),
    });
    const link = join(from, 'node_modules/lib');
    symlinkSync('.1/lib', link);
    await upgrades(from, './d.ts', () => {
      rmSync(link);
      symlinkSync('.2/lib', link);
    });
  });
});

test('a restart in the middle of an install does not spoil the next', async () => {
  const from = tempFolder({ ...lib(1, 'ts'), 'd.ts': esm("import { n } from 'lib'", 'n') });
  const { core, device } = await bind('./d.ts', { from });
  rmSync(join(from, 'node_modules'), { recursive: true });
  core.on('fault', ({ callback }) => callback === 'load' && write(from, lib(2, 'ts')));
  await expect(device.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
  expect(await device.call('go')).toBe(2);
});

test('a restart runs what a link led to when it loaded', async () => {
  const from = tempFolder({
    'good/a.mjs': 'export const n = 1;',
    'bad/a.mjs': 'a bad edit',
    'd.mjs': esm("import { n } from './current/a.mjs'", 'n'),
  });
  symlinkSync('good', join(from, 'current'));
  const { device } = await bind('./d.mjs', { from });
  rmSync(join(from, 'current'));
  symlinkSync('bad', join(from, 'current'));
  await expect(device.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
  expect(await device.call('go')).toBe(1);
});

describe('a load that fails names the file, the line and the cause', () => {
  const cases: [Shape, RegExp][] = [
    [{ 'a.mjs': '\nlet a = ;', 'd.mjs': esm("import './a.mjs'", '1') }, /a\.mjs:2:\d+: .*Unexpected/],
    [{ 'a.cjs': '\nlet a = ;', 'd.cjs': cjs("require('./a.cjs')", '1') }, /a\.cjs:2:\d+: .*Unexpected/],
    [{ 'a.ts': '\nlet a: = 1;', 'd.mjs': esm("import './a.ts'", '1') }, /a\.ts:2:\d+: .*Unexpected/],
    [{ 'a.json': '\n{,}', 'd.ts': esm("import a from './a.json'", 'a') }, /a\.json:2:\d+: /],
    [{ 'a.mjs': "\nimport 'gone';", 'd.mjs': esm("import './a.mjs'", '1') }, /a\.mjs:2:\d+: .*'gone'/],
    [{ 'd.cjs': cjs("\nrequire('gone')", '1') }, /d\.cjs:2:\d+: .*'gone'/],
    [{ 'a.mjs': '', 'd.mjs': esm("\nimport { b } from './a.mjs'", 'b') }, /d\.mjs:2:\d+: .*'b'/],
    [
      {
        ...installed('lib', { main: 'a.mjs' }, { 'a.mjs': '\nlet a = ;' }),
        'd.mjs': esm("import 'lib'", '1'),
      },
      /lib\/a\.mjs:2:\d+: .*Unexpected/,
    ],
    [
      {
        ...installed('lib', { main: 'a.mjs' }, { 'a.mjs': "\nimport 'gone';" }),
        'd.ts': esm("import 'lib'", '1'),
      },
      /lib\/a\.mjs:2:\d+: .*'gone'/,
    ],
  ];

  test.for(cases)('%j', async ([shape, message]) => {
    const { core, faults } = await watchedCore();
    await expect(core.loadDriver(entryOf(shape), { from: tempFolder(shape) })).rejects.toThrow(message);
    expect([core.drivers, faults]).toEqual([[], []]);
  });
});

test('a failed reload leaves the old code serving, also after a restart', async () => {
  const from = tempFolder({
    'a.mjs': 'export const n = 1;',
    'd.mjs': esm("import { n } from './a.mjs'", 'n'),
  });
  const { device, driver } = await bind('./d.mjs', { from });
  write(from, { 'a.mjs': "export const n = 2; throw new Error('half written');" });
  await expect(driver.reload()).rejects.toThrow(/a\.mjs:1:\d+: .*half written/);
  await expect(device.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
  expect(await device.call('go')).toBe(1);
});

test('a driver under permissions loads TypeScript and requires drivercore/driver', async () => {
  const from = tempFolder({
    'a.cjs': "exports.code = new (require('drivercore/driver').DriverError)('EBUSY', '').code;",
    'd.ts': esm("import { code } from './a.cjs'", 'code as string'),
  });
  const { device } = await bind('./d.ts', { from, permissions: {} });
  expect(await device.call('go')).toBe('EBUSY');
});
