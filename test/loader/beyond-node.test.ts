/** What Node alone would refuse, and a driver may do all the same. Each shape answers 1. */
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { bind, MODES } from '../isolation/support/core.ts';
import { tempFolder } from '../support/files.ts';
import { cjs, entryOf, esm, installed, type Shape } from './shapes.ts';

const TYPES = { 't.ts': 'export interface Settings { a: 1 } export const n: number = 1;' };
const COMPUTED = { 'c.cjs': 'const all = { a: 1 }; module.exports = all;' };
const COMPILED = { 'c.cjs': 'exports.__esModule = true; exports.default = () => 1;' };
const tsconfig = (compilerOptions: object) => ({ 'tsconfig.json': JSON.stringify({ compilerOptions }) });

const typeScript: Record<string, Shape> = {
  'a type that is passed on like a value': {
    ...TYPES,
    'all.ts': "export { Settings, n } from './t.ts';",
    'd.ts': esm("import { Settings, n } from './all.ts'; export { Settings }", 'n'),
  },
  'a type imported under verbatimModuleSyntax': {
    ...tsconfig({ verbatimModuleSyntax: true }),
    ...TYPES,
    'd.ts': esm("import { Settings } from './t.ts'; let s: Settings", '1'),
  },
  'an import of declarations alone': {
    't.d.ts': 'export interface Settings {}',
    'd.ts': esm("import { Settings } from './t'; let s: Settings", '1'),
  },
  'enums, namespaces and parameter properties': {
    'e.ts':
      'export const enum E { One = 1 } export namespace N { export class A { constructor(public n: E) {} } }',
    'd.ts': esm("import { E, N } from './e.js'", 'new N.A(E.One).n'),
  },
  'decorators of both kinds, each by its own tsconfig': {
    'old/tsconfig.json': '{ "compilerOptions": { "experimentalDecorators": true } } // comment',
    'old/a.ts': 'export let count; class A { @((...args) => void (count = args.length)) m() {} }',
    'd.ts': esm(
      "import { count } from './old/a.ts'; let own; class A { @((...args) => void (own = args.length)) m() {} }",
      'count - own',
    ),
  },
  'using, where Node lacks it': {
    'd.mjs': esm('let n = 0; { using it = { [Symbol.dispose]: () => n++ }; }', 'n'),
  },
  JSX: {
    ...tsconfig({ jsxFactory: 'h' }),
    'a.jsx': 'const h = (_, { n }) => n; export default <a n={3} />;',
    'b.tsx': 'const h = (_, { n }) => n; export default <a n={2 as number} />;',
    'd.mjs': esm("import a from './a.jsx'; import b from './b'", 'a - b'),
  },
  'paths of a tsconfig': {
    ...tsconfig({ paths: { '@/*': ['./*'] } }),
    ...TYPES,
    'd.ts': esm("import { n } from '@/t'", 'n'),
  },
  'a tsconfig that extends what is not installed': {
    'tsconfig.json': '{ "extends": "@tsconfig/node20/tsconfig.json" }',
    'd.ts': esm('', '1'),
  },
  'export = and import = require': {
    'a.cts': 'const n: number = 1; export = { n };',
    'd.cts':
      "import a = require('./a.cts'); export = { name: 'd', bus: 'platform', ops: { go: () => a.n, die: () => process.exit() } };",
  },
  'a require of TypeScript': { ...TYPES, 'd.cjs': cjs('', "require('./t').n") },
  'a require of TypeScript that imports more': {
    ...TYPES,
    'a.ts': "export * from './t';",
    'd.ts': esm('', "require('./a').n"),
  },
  'a computed import of TypeScript': {
    'm/a.ts': 'export default 1 as number;',
    'd.ts': esm("const [name] = ['a']", '(await import(`./m/${name}.ts`)).default'),
  },
  'TypeScript in a package': {
    ...installed('lib', { exports: './a.ts' }, { ...TYPES, 'a.ts': "export * from './t.js';" }),
    'd.mjs': esm("import { n } from 'lib'", 'n'),
  },
  'TypeScript behind the imports of a package.json': {
    'package.json': '{ "imports": { "#t": "./t.ts" } }',
    ...TYPES,
    'd.mjs': esm("import { n } from '#t'", 'n'),
  },
};

const commonJs: Record<string, Shape> = {
  'a name from computed exports': { ...COMPUTED, 'd.mjs': esm("import { a } from './c.cjs'", 'a') },
  'names from computed exports, in two statements': {
    'c.cjs': 'const all = { a: 1, b: 1 }; module.exports = all;',
    'd.mjs': esm("import { a } from './c.cjs'; import { b } from './c.cjs'", 'a * b'),
  },
  'a name from computed exports, through export *': {
    ...COMPUTED,
    'all.mjs': "export * from './c.cjs';",
    'd.mjs': esm("import { a } from './all.mjs'", 'a'),
  },
  'the namespace of computed exports, from TypeScript': {
    ...COMPUTED,
    'd.ts': esm("import * as all from './c.cjs'", "all.a * (await import('./c.cjs')).a"),
  },
  'the default of compiled CommonJS, from TypeScript': {
    ...COMPILED,
    'd.ts': esm("import f from './c.cjs'", 'f()'),
  },
  'require and __dirname in an ES module': {
    ...COMPUTED,
    'd.mjs': esm('', "require(__dirname + '/c.cjs').a"),
  },
  'CommonJS under type: module': {
    'package.json': '{ "type": "module" }',
    'd.js': cjs("require('os')", '1'),
  },
  'an ES module under type: commonjs': { 'package.json': '{ "type": "commonjs" }', 'd.js': esm('', '1') },
  'an ES module named .cjs': { 'd.cjs': esm('', '1') },
  'import statements beside module.exports': { 'd.ts': cjs("import { EOL } from 'node:os'", 'EOL.length') },
};

const others: Record<string, Shape> = {
  'no extension, and a folder': {
    'a.js': 'export const a = 1;',
    'lib/index.js': 'export const b = 1;',
    'd.mjs': esm("import { a } from './a'; import { b } from './lib'", 'a * b'),
  },
  'a file of a package with no extension': {
    ...installed('lib', {}, { 'a.js': 'module.exports = 1;' }),
    'd.mjs': esm("import a from 'lib/a'", 'a'),
  },
  'JSON without an attribute, by name, and with assert': {
    'p.json': '{ "version": 1 }',
    'a.mjs': "import all from './p.json' assert { type: 'json' }; export default all;",
    'd.mjs': esm("import { version } from './p.json'; import all from './a.mjs'", 'version * all.version'),
  },
  'text, bytes and CSS': {
    'a.txt': '1',
    'a.bin': '\x01',
    'b.bin': '1',
    'a.css': 'a {}',
    'd.mjs': esm(
      `import a from './a.txt'; import './a.css'; import bytes from './a.bin' with { type: 'bytes' };
       import text from './b.bin' with { type: 'text' }`,
      "a * require('./a.txt') * bytes[0] * text.length",
    ),
  },
  "drivercore/driver, from the host's copy": {
    ...installed('drivercore', {}, { 'driver.js': 'throw new Error("the wrong copy");' }),
    'a.cjs': "module.exports = require('drivercore/driver');",
    'd.mjs': esm(
      "import { DriverError } from 'drivercore/driver'; import a from './a.cjs'",
      '+(a.DriverError === DriverError)',
    ),
  },
};

describe.for(MODES)('in a %s, a driver may have', (isolation) => {
  for (const [name, shape] of Object.entries({ ...typeScript, ...commonJs, ...others })) {
    test(name, { tags: isolation === 'process' ? ['slow'] : [] }, async () => {
      const [from, entry] = [tempFolder(shape), entryOf(shape)];
      const { device } = await bind(entry, { from, isolation });
      expect(await device.call('go')).toBe(1);
      for (const file of Object.keys(shape).filter((it) => !it.startsWith('node_modules'))) {
        appendFileSync(join(from, file), '\na bad edit');
      }
      await expect(device.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
      expect(await device.call('go'), 'after a bad edit').toBe(1);
    });
  }
});
