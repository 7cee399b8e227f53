import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.ts';
import { bind, driverFile, MODES, source, watchedCore } from './support/core.ts';

const ANSWER = 'ops: { answer: () => 42 }';
const COMMON = `{ name: 'd', bus: 'platform', ${ANSWER} }`;

describe('a driver loads from', () => {
  const packaged = (manifest: object, file: string, text: string) => ({
    'node_modules/@acme/d/package.json': JSON.stringify({ name: '@acme/d', ...manifest }),
    [`node_modules/@acme/d/${file}`]: text,
  });
  const cases: [string, string, Record<string, string>][] = [
    [
      'TypeScript with an enum and a .js import',
      './d.ts',
      {
        'd.ts': `import { definePlatformDriver } from 'drivercore/driver'; import { N } from './n.js';
        export default definePlatformDriver({ name: 'd', ops: { answer: (): number => N.Answer } });`,
        'n.ts': 'export enum N { Answer = 42 }',
      },
    ],
    ['an ES module with top-level await', './d.mjs', { 'd.mjs': source(ANSWER, 'await 0;') }],
    ['.js without a package.json', 'd.js', { 'd.js': source(ANSWER) }],
    [
      'CommonJS',
      './d.cjs',
      {
        'd.cjs': `const { definePlatformDriver } = require('drivercore/driver'); require('os').type();
        module.exports = definePlatformDriver({ name: 'd', ${ANSWER} });`,
      },
    ],
    ['CommonJS that is not strict', './d.cjs', { 'd.cjs': `mode = 0644; module.exports = ${COMMON};` }],
    [
      'CommonJS that only fails when strict',
      './d.cjs',
      { 'd.cjs': `leaked = 1; module.exports = ${COMMON};` },
    ],
    [
      'CommonJS that relies on strict mode',
      './d.cjs',
      {
        'd.cjs': `'use strict'; if ((function () { return this })() === undefined) module.exports = ${COMMON};`,
      },
    ],
    ['compiled CommonJS', './d.js', { 'd.js': `exports.__esModule = true; exports.default = ${COMMON};` }],
    [
      'a file with a BOM, a hashbang and import.meta',
      './d.mjs',
      { 'd.mjs': source(ANSWER, '\uFEFF#!/bin/node\nimport.meta.url;') },
    ],
    ['an odd path', './a b#c%/é.mjs', { 'a b#c%/é.mjs': source(ANSWER) }],
    ['a folder', './d', { 'd/index.ts': source(ANSWER) }],
    [
      'a folder with exports',
      './node_modules/@acme/d',
      packaged({ exports: './x.mjs' }, 'x.mjs', source(ANSWER)),
    ],
    [
      'a package with import-only exports',
      '@acme/d',
      packaged({ exports: { import: './x.mjs' } }, 'x.mjs', source(ANSWER)),
    ],
    ['a CommonJS package', '@acme/d', packaged({ main: 'lib/x' }, 'lib/x.js', `module.exports = ${COMMON}`)],
    ['a TypeScript package', '@acme/d', packaged({ exports: './x.ts' }, 'x.ts', source(ANSWER))],
  ];
  test.each(cases)('%s', async (_, name, files) => {
    const { device } = await bind(name, { from: tempFolder(files) });
    expect(await device.call('answer')).toBe(42);
  });

  test('a URL', async () => {
    const { core } = await watchedCore();
    expect((await core.loadDriver(pathToFileURL(driverFile('')))).name).toBe('d');
  });
});

test.each(MODES)('in a %s, each file knows its place and finds its dependencies', async (isolation) => {
  const from = tempFolder({
    'd.ts': source(
      'ops: { ask: async () => ({ ...(await inner()), ...common, esm, cjs, own: import.meta.url, json }) }',
      `import { inner } from './lib/inner.ts'; import common from './lib/common.cjs';
       import esm from 'esm'; import cjs from 'cjs'; import json from './data.json';`,
    ),
    'data.json': '[1]',
    'lib/inner.ts': `const name = ['.', 'late.mjs'].join('/');
      export const inner = async () => ({ url: import.meta.url, late: (await import(name)).default });`,
    'lib/late.mjs': "export default 'late'",
    'lib/common.cjs': `let optional; try { require('absent') } catch (error) { optional = error.code }
      const name = ['.', 'computed.cjs'].join('/');
      module.exports = { folder: __dirname, optional, computed: require(name), found: require.resolve('cjs'), again: require('cjs') };`,
    'lib/computed.cjs': "module.exports = 'computed'",
    'node_modules/esm/package.json': '{ "type": "module", "exports": { "import": "./x.js" } }',
    'node_modules/esm/x.js': "export default await Promise.resolve('esm')",
    'node_modules/cjs/index.js': 'module.exports = __filename',
  });
  const { device, driver } = await bind('./d.ts', { from, isolation });
  const cjs = join(from, 'node_modules/cjs/index.js');
  expect(await device.call('ask')).toEqual({
    own: pathToFileURL(join(from, 'd.ts')).href,
    url: pathToFileURL(join(from, 'lib/inner.ts')).href,
    folder: join(from, 'lib'),
    late: 'late',
    computed: 'computed',
    optional: 'MODULE_NOT_FOUND',
    esm: 'esm',
    json: [1],
    cjs,
    found: cjs,
    again: cjs,
  });
  expect(driver.files.toSorted()).toEqual(
    ['d.ts', 'data.json', 'lib/common.cjs', 'lib/inner.ts'].map((file) => join(from, file)),
  );
});

test('no line of a driver runs on the main thread, and it meets the DriverError that it imports', async () => {
  const { device } = await bind(
    driverFile(
      "ops: { same: (dev) => dev.supplier('none').call('x').catch((error) => error instanceof DriverError) }",
      "import { DriverError } from 'drivercore/driver'; globalThis.ranHere = true;",
    ),
  );
  expect(await device.call('same')).toBe(true);
  expect(globalThis).not.toHaveProperty('ranHere');
});

test.each(MODES)(
  'in a %s, a restart runs the code that last loaded, in the present environment',
  async (isolation) => {
    const version = (n: number) =>
      source(`ops: { which: () => [${n}, process.env.DRIVERCORE_TEST], die: () => process.exit() }`);
    const file = join(tempFolder({ 'd.mjs': version(1) }), 'd.mjs');
    const { device, driver } = await bind(file, { isolation });
    rmSync(file);
    process.env.DRIVERCORE_TEST = isolation;
    await expect(device.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    expect(await device.call('which')).toEqual([1, isolation]);
    delete process.env.DRIVERCORE_TEST;
    writeFileSync(file, version(2));
    await driver.reload();
    expect(await device.call('which')).toEqual([2, undefined]);
  },
);

describe('a bad driver gets one message', () => {
  const cases: [string, string | undefined, RegExp][] = [
    ['./d.ts', undefined, /^\.\/d\.ts: there is no such file \(.*d\.ts\)$/],
    ['absent', undefined, /^absent: there is no such file, nor such a package installed, in \//],
    ['./empty', undefined, /^\.\/empty: it is a folder with neither/],
    ['drivercore/drivers/fauly', undefined, /no such bundled driver; did you mean 'faulty'\?$/],
    ['node:fs', undefined, /^node:fs: a driver is a file/],
    ['./d.yaml', 'a: 1', /^\.\/d\.yaml: a driver's file must end in one of/],
    ['./d.ts', '\nconst a = ;', /^\.\/d\.ts:2:11: Unexpected ";"$/],
    ['./d.ts', 'import.meta.url; const a = ;', /^\.\/d\.ts:1:28: Unexpected ";"$/],
    ['./d.ts', "import './gone.ts';", /^\.\/d\.ts:1:8: cannot find '\.\/gone\.ts'$/],
    ['./d.ts', "import 'gone';", /^\.\/d\.ts:1:8: cannot find the package 'gone'; is it installed\?$/],
    [
      './d.ts',
      "import { nope } from 'drivercore/driver'; nope();",
      /^\.\/d\.ts:1:10: failed to load: .*'drivercore\/driver' does not provide an export named 'nope'$/,
    ],
    ['./d.ts', "\n\nthrow new Error('no licence');", /^\.\/d\.ts:3:7: failed to load: no licence$/],
    [
      './d.ts',
      'process.exit(4);',
      /^\.\/d\.ts:1:\d+: died while loading \(exit\): called process\.exit\(4\)$/,
    ],
    ['./d.ts', '', /^\.\/d\.ts: it has no default export/],
    ['./d.ts', 'export const driver = {};', /no default export .*\(it exports driver\)$/],
    ['./d.ts', 'export default () => {};', /must be an object with a name and a bus, not a function$/],
    ['./d.ts', "export default { name: 'd' };", /^\.\/d\.ts: 'bus' is missing/],
    ['./d.ts', source('probe: 1'), /'probe' must be a function, not a number$/],
    ['./d.ts', source('prboe() {}'), /unknown key 'prboe'; did you mean 'probe'\?$/],
    [
      './d.ts',
      source("ops: { read() {} }, idempotent: ['raed']"),
      /'raed', which is not an op; did you mean 'read'\?$/,
    ],
    ['./d.ts', source('attributes: { a: { show: 1 } }'), /'attributes\.a\.show' must be a function/],
  ];
  test('a file in UTF-16', async () => {
    const from = tempFolder({ 'd.ts': Buffer.from(`\uFEFF${source('')}`, 'utf16le') });
    await expect(bind('./d.ts', { from })).rejects.toThrow(/d\.ts is UTF-16; save it as UTF-8$/);
  });

  test.each(cases)('%s holding %j', async (name, text, message) => {
    const from = tempFolder(text === undefined ? {} : { [name]: text });
    mkdirSync(join(from, 'empty'));
    const { core, faults } = await watchedCore();
    await expect(core.loadDriver(name, { from })).rejects.toMatchObject({
      name: 'DriverError',
      message: expect.stringMatching(message),
    });
    expect([core.drivers, faults]).toEqual([[], []]);
  });
});
