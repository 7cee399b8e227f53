/** Shapes that plain Node runs. None states its answer: Node's is the right one. */
import { cjs, esm, installed, type Shape } from './shapes.ts';

const note = (word: string) => `(globalThis.order ??= []).push('${word}');`;
const codeOf = (attempt: string) =>
  `await (async () => ${attempt})().catch((error) => error.code ?? error.name)`;
const REQUIRE = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url)";
const MODULE = { 'package.json': '{ "type": "module" }' };

const order: Record<string, Shape> = {
  'own files and packages run in the order of their imports': {
    'env.mjs': `${note('env')} process.env.SHAPE = 'set';`,
    'late.cjs': note('late'),
    ...installed('lib', {}, { 'index.js': `${note('lib')} module.exports = process.env.SHAPE;` }),
    'd.mjs': esm("import './env.mjs'; import seen from 'lib'; import './late.cjs'", '[order, seen]'),
  },
  'top-level await lets a sibling go first': {
    'a.mjs': `${note('a1')} await 0; ${note('a2')}`,
    'b.mjs': note('b'),
    'd.mjs': esm("import './a.mjs'; import './b.mjs'", 'order'),
  },
  'a cycle of ES modules meets a binding too early': {
    'a.mjs': "import { early } from './b.mjs'; export const a = 1; export { early };",
    'b.mjs': "import { a } from './a.mjs'; export let early; try { a } catch (error) { early = error.name }",
    'd.mjs': esm("import { early } from './a.mjs'", 'early'),
  },
  'a cycle of CommonJS sees half of the exports': {
    'a.cjs': "exports.one = 1; exports.seen = require('./b.cjs'); exports.two = 2;",
    'b.cjs': "module.exports = Object.keys(require('./a.cjs'));",
    'd.cjs': cjs('', "require('./a.cjs')"),
  },
  'a late import runs late, and once': {
    'late.mjs': note('late'),
    'd.mjs': esm(
      note('top'),
      "[[...order], await import('./late.mjs') === await import('./late.mjs'), order]",
    ),
  },
  'bindings are live': {
    'count.mjs': 'export let count = 0; export const add = () => ++count;',
    'd.mjs': esm("import { count, add } from './count.mjs'", '[count, add(), count]'),
  },
};

const identity: Record<string, Shape> = {
  'a file is one module by a fixed and by a computed name': {
    'state.mjs': 'export const state = {};',
    'd.mjs': esm(
      "import { state } from './state.mjs'; const name = ['.', 'state.mjs'].join('/')",
      '(await import(name)).state === state',
    ),
  },
  'a file is one module to import and to require': {
    'state.cjs': 'module.exports = {};',
    'd.mjs': esm(`${REQUIRE}; import state from './state.cjs'`, "require('./state.cjs') === state"),
  },
  "a package loads the driver's file, and gets the driver's copy": {
    'state.cjs': 'module.exports = {};',
    ...installed('loader', {}, { 'index.js': 'module.exports = (file) => require(file);' }),
    'd.cjs': cjs('', "require('loader')(__dirname + '/state.cjs') === require('./state.cjs')"),
  },
  'a query makes another module': {
    'state.mjs': 'export const state = {}; export const url = import.meta.url;',
    'd.mjs': esm(
      "import * as a from './state.mjs'; import * as b from './state.mjs?b#c'",
      '[a.state === b.state, a.url, b.url]',
    ),
  },
  'a file that is deleted from the cache runs again': {
    'a.cjs': note('a'),
    'd.cjs': cjs(
      "require('./a.cjs'); delete require.cache[require.resolve('./a.cjs')]; require('./a.cjs')",
      'order',
    ),
  },
  'two versions of a package': {
    ...installed('lib', {}, { 'index.js': 'module.exports = 2;' }),
    ...installed('old', {}, { 'index.js': "module.exports = require('lib');" }),
    ...installed('lib', {}, { 'index.js': 'module.exports = 1;' }, 'node_modules/old/node_modules'),
    'd.mjs': esm("import lib from 'lib'; import old from 'old'", '[lib, old]'),
  },
};

const text: Record<string, Shape> = {
  'functions keep their names and their text': {
    'a.mjs': 'export class Port {}',
    'd.mjs': esm(
      "import { Port as Other } from './a.mjs'; class Port { /* kept */ } const f = (a  =  0x10) => a",
      '[Port.name, Other.name, String(Port), String(f)]',
    ),
  },
  "a library finds its caller's file and line": {
    ...installed(
      'caller',
      {},
      {
        'index.js': `module.exports = () => {
          const { prepareStackTrace } = Error;
          Error.prepareStackTrace = (_, frames) => frames;
          const [, frame] = new Error().stack;
          Error.prepareStackTrace = prepareStackTrace;
          return [frame.getFileName(), frame.getLineNumber(), frame.getColumnNumber()];
        };`,
      },
    ),
    'lib/a.cjs': "\n\nmodule.exports = require('caller')();",
    'd.mjs': esm("import caller from 'caller'; import a from './lib/a.cjs'", '[caller(), a]'),
  },
  'import.meta': {
    'lib/a b.mjs': 'export default import.meta;',
    'd.mjs': esm(
      "import meta from './lib/a%20b.mjs'",
      "[meta.url, meta.dirname, meta.filename, meta.resolve('./none.js'), meta.resolve('fs')]",
    ),
  },
  'an ES module has none of the variables of CommonJS': {
    'd.mjs': esm('const self = this', '[typeof require, typeof module, typeof __dirname, typeof self]'),
  },
  'the variables of CommonJS': {
    'lib/a.cjs': `module.exports = [this === exports, module.id, module.parent.filename, module.paths[0], __dirname,
      require.main === module, typeof require.cache, arguments.length]; return; throw 0;`,
    'd.cjs': cjs('', "require('./lib/a.cjs')"),
  },
  'sloppy mode, and a direct eval': {
    'd.cjs': cjs(
      'var local = 010; with ({ w: 1 }) leaked = w',
      "[eval('local'), leaked, eval('require')('os').EOL]",
    ),
  },
  'a wrapper for every module system': {
    'umd.js': `(function (root, make) {
      if (typeof define === 'function') define(make);
      else if (typeof module === 'object') module.exports = make('commonjs');
      else root.umd = make('global');
    })(globalThis, (kind) => kind);`,
    'esm/package.json': '{ "type": "module" }',
    'esm/umd.js': "if (typeof module === 'object') module.exports = 1; else globalThis.umd = 'global';",
    'd.mjs': esm("import kind from './umd.js'; import './esm/umd.js'", '[kind, globalThis.umd]'),
  },
  'a byte-order mark, a hashbang and CRLF': {
    'a.json': '\uFEFF{ "a": 1 }',
    'a.cjs': "\uFEFFmodule.exports = [require('./a.json'), `1\r\n2`];\r\n",
    'd.mjs': esm("#!/usr/bin/env node\r\nimport a from './a.cjs'", 'a'),
  },
};

const interop: Record<string, Shape> = {
  'the default of compiled CommonJS is all of its exports': {
    'a.cjs':
      "Object.defineProperty(exports, '__esModule', { value: true }); exports.default = 1; exports.b = 2;",
    ...MODULE,
    'd.js': esm(
      "import a, { b } from './a.cjs'; import * as all from './a.cjs'",
      '[a, b, all.default, all.b]',
    ),
  },
  'names pass through re-exports of CommonJS': {
    'a.cjs': 'exports.a = 1;',
    'b.cjs': "module.exports = require('./a.cjs');",
    'c.mjs': "export * from './b.cjs';",
    'd.mjs': esm("import { a } from './c.mjs'", 'a'),
  },
  'CommonJS imports an ES module': {
    'a.mjs': 'export default await 1; export const b = 2;',
    'd.cjs': cjs('', "{ ...(await import('./a.mjs')) }"),
  },
  'CommonJS requires an ES module': {
    'b.mjs': 'export const b = 2;',
    'a.mjs': "export * from './b.mjs'; export default 1;",
    'd.cjs': cjs('', "[{ ...require('./a.mjs') }, require('./a.mjs').b === (await import('./b.mjs')).b]"),
  },
  'JSON is one value to import and to require': {
    'a.json': '{ "__proto__": 1, "a": [1] }',
    'd.mjs': esm(
      `${REQUIRE}; import a from './a.json' with { type: 'json' }`,
      "[Object.keys(a), a === require('./a.json')]",
    ),
  },
  'a data: URL': { 'd.mjs': esm("import a from 'data:text/javascript,export default 1'", 'a') },
  'a format that is told from the syntax': {
    'a.js': 'export default typeof module;',
    'b.js': 'module.exports = typeof module;',
    'd.js': esm("import a from './a.js'; import b from './b.js'", '[a, b]'),
  },
  'an extension that a library has registered': {
    'a.ini': 'word',
    'a.txt': 'word',
    'd.cjs': cjs(
      `for (const ending of ['.ini', '.txt']) require.extensions[ending] = (module, file) => {
        module.exports = require('fs').readFileSync(file, 'utf8').toUpperCase();
      }`,
      "[require('./a.ini'), require('./a.txt')]",
    ),
  },
  'a library that wraps require': {
    'a.cjs': "module.exports = require('virtual');",
    'd.cjs': cjs(
      `const Module = require('module'), { _load } = Module;
       Module._load = (name, ...rest) => (name === 'virtual' ? 'made up' : _load(name, ...rest))`,
      "require('./a.cjs')",
    ),
  },
};

const conditions = Object.fromEntries(
  ['browser', 'module', 'module-sync', 'node-addons', 'worker', 'import', 'require', 'node'].map((name) => [
    `./${name}`,
    { [name]: './yes.cjs', default: './no.cjs' },
  ]),
);
const ANSWERS = { 'yes.cjs': 'module.exports = true;', 'no.cjs': 'module.exports = false;' };
const subpaths = Object.keys(conditions).map((path) => `lib${path.slice(1)}`);

const resolution: Record<string, Shape> = {
  'the conditions of exports': {
    ...installed('lib', { exports: conditions }, ANSWERS),
    'a.cjs': `module.exports = [${subpaths.map((path) => `require('${path}')`).join()}];`,
    'd.mjs': esm(
      `import required from './a.cjs'; ${subpaths.map((path, at) => `import v${at} from '${path}';`).join('')}`,
      `[required, ${subpaths.map((_, at) => `v${at}`).join()}]`,
    ),
  },
  'main, and not module or browser': {
    ...installed('lib', { main: 'yes.cjs', module: 'no.cjs', browser: 'no.cjs' }, ANSWERS),
    'd.mjs': esm("import lib from 'lib'", 'lib'),
  },
  'patterns of exports, and what they leave out': {
    ...installed('lib', { exports: { './*': './*.cjs', './no': null } }, ANSWERS),
    'd.mjs': esm("import yes from 'lib/yes'", `[yes, ${codeOf("import('lib/no')")}]`),
  },
  'imports, and the own name of a package': {
    'package.json': JSON.stringify({
      name: 'own',
      exports: { './a': './yes.cjs' },
      imports: { '#a': { 'node-addons': './yes.cjs', default: './no.cjs' }, '#fs': 'lib' },
    }),
    ...ANSWERS,
    ...installed('lib', {}, { 'index.js': 'module.exports = 1;' }),
    'd.mjs': esm("import a from '#a'; import b from 'own/a'; import c from '#fs'", '[a, b, c]'),
  },
  'require tries a file before a folder, and JavaScript before the rest': {
    'a.js': "module.exports = 'js';",
    'a.ts': "export default 'ts';",
    'a.json': '"json"',
    'a/index.js': "module.exports = 'folder';",
    'b/package.json': '{ "main": "main", "module": "no.js" }',
    'b/main.js': "module.exports = 'main';",
    'd.cjs': cjs('', "[require('./a'), require('./a/'), require('./b')]"),
  },
  'JavaScript takes no notice of a tsconfig': {
    'tsconfig.json': JSON.stringify({
      compilerOptions: { paths: { lib: ['./no.cjs'] }, useDefineForClassFields: false, alwaysStrict: true },
    }),
    ...ANSWERS,
    ...installed('lib', { main: 'yes.cjs' }, ANSWERS),
    'd.mjs': esm("import lib from 'lib'; class A { field }", '[lib, Object.keys(new A())]'),
  },
  'a built-in module comes before a package of its name': {
    ...installed('events', {}, { 'index.js': 'module.exports = 1;' }),
    'd.cjs': cjs('', "[typeof require('events'), require('events/')]"),
  },
  'a plug-in folder': {
    'plugins/a.cjs': "module.exports = 'a';",
    'plugins/b.mjs': "export default 'b';",
    'plugins/unused.mjs': 'this does not parse',
    'd.mjs': esm(
      '',
      "Promise.all(['a.cjs', 'b.mjs'].map(async (name) => (await import(`./plugins/${name}`)).default))",
    ),
  },
};

const failures: Record<string, Shape> = {
  'an optional module that is missing': {
    'd.mjs': esm(
      REQUIRE,
      `[${["import('absent')", "import('./absent.js')", "require('absent')", "require('./absent')"].map(codeOf).join()}]`,
    ),
  },
  'an optional module that is broken': {
    'a.mjs': 'export const = 1;',
    'a.cjs': 'const = 1;',
    'a.json': '{',
    'd.cjs': cjs(
      '',
      `[${["import('./a.mjs')", "require('./a.cjs')", "require('./a.json')"].map(codeOf).join()}]`,
    ),
  },
  'an ES module that throws stays failed, and CommonJS runs again': {
    'a.mjs': `${note('esm')} throw new RangeError();`,
    'a.cjs': `${note('cjs')} throw new RangeError();`,
    'd.cjs': cjs(
      '',
      `[${["import('./a.mjs')", "require('./a.cjs')"].flatMap((it) => [it, it].map(codeOf)).join()}, order]`,
    ),
  },
};

export const NODE_SHAPES = { ...order, ...identity, ...text, ...interop, ...resolution, ...failures };
