import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { projectPath } from '../support/files.ts';

/** The parts of `src`, top first. A part imports from its own layer and from those below, never in a circle. */
const LAYERS = [
  ['cli'],
  ['index.ts', 'testing.ts'],
  ['bench', 'crashtest', 'control', 'board', 'trace'],
  ['runtime'],
  ['autoload', 'sources', 'sim', 'hardware', 'sysfs', 'isolation', 'buses'],
  ['worker'],
  ['transport', 'driver'],
  ['core'],
  ['match'],
  ['input'],
  ['sync'],
  ['base'],
];

const layerOf = (part: string) => LAYERS.findIndex((layer) => layer.includes(part));

function importsOf(source: string): string[] {
  const statements = /^(?:import|export)\s[^;'"`]*?(?:from )?'([^']+)';$|\bimport\('([^']+)'\)/gm;
  return [...source.matchAll(statements)].map(([, statement, call]) => statement ?? call);
}

function violations(files: Record<string, string>): string[] {
  const found: string[] = [];
  const edges = new Map<string, Set<string>>();
  for (const [file, source] of Object.entries(files)) {
    const [top, part] = file.split('/');
    if (top === 'src' && layerOf(part) < 0) found.push(`${file} is in no layer`);
    for (const name of importsOf(source)) {
      const target = name.startsWith('.') ? posix.join(posix.dirname(file), name) : undefined;
      const [targetTop, targetPart] = target?.split('/') ?? [];
      let allowed = true;
      if (top === 'drivers') {
        allowed = target ? targetTop === 'drivers' : !/^drivercore(?!\/driver$)/.test(name);
      } else if (target) {
        allowed = targetTop === 'src' && layerOf(targetPart) >= layerOf(part);
        if (allowed && targetPart !== part) edges.set(part, (edges.get(part) ?? new Set()).add(targetPart));
      }
      if (!allowed) found.push(`${file} imports ${name}`);
    }
  }
  for (const [part, direct] of edges) {
    const reached = new Set(direct);
    for (const next of reached) for (const further of edges.get(next) ?? []) reached.add(further);
    if (reached.has(part)) found.push(`${part} is in a circle`);
  }
  return found;
}

test('imports point one way, and bundled drivers use only the public API', () => {
  const files = ['src', 'drivers']
    .flatMap((top) =>
      readdirSync(projectPath(top), { recursive: true, encoding: 'utf8' }).map((name) => `${top}/${name}`),
    )
    .filter((file) => file.endsWith('.ts'));
  const sources = files.map((file) => [file, readFileSync(projectPath(file), 'utf8')]);
  expect(violations(Object.fromEntries(sources))).toEqual([]);
});

const sourcesIn = (folder: string) =>
  readdirSync(projectPath(folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => ({
      file: `${folder}/${name}`,
      text: readFileSync(projectPath(`${folder}/${name}`), 'utf8'),
    }));

test('no class of the core has a field that can be assigned from outside', () => {
  const mutableField = /^ {2}(?!readonly |constructor|get |static |async |#)\w+\??(: [^(]*| = .*);$/gm;
  const fieldsOf = (text: string) =>
    (text.match(/^(export )?class [^]*?^}/gm) ?? []).flatMap((body) => body.match(mutableField) ?? []);
  expect(fieldsOf('class A {\n  open = false;\n  readonly a = 1;\n  #b = 1;\n}')).toEqual([
    '  open = false;',
  ]);
  expect(sourcesIn('src/core').flatMap(({ text }) => fieldsOf(text))).toEqual([]);
});

test("the core's files import each other's values in no circle", () => {
  const valueImports = new Map(
    sourcesIn('src/core').map(({ file, text }) => [
      file,
      importsOf(text.replace(/^import type [^;]*;/gm, '')).map((name) =>
        posix.join(posix.dirname(file), name),
      ),
    ]),
  );
  const inCircle = [...valueImports].filter(([file, direct]) => {
    const reached = new Set(direct);
    for (const next of reached) for (const further of valueImports.get(next) ?? []) reached.add(further);
    return reached.has(file);
  });
  expect(inCircle.map(([file]) => file)).toEqual([]);
});

test('the check sees each kind of wrong import', () => {
  expect(
    violations({
      'src/base/a.ts': "import type {\n  A,\n} from '../core/a.ts';",
      'src/core/a.ts': "const b = await import('../cli/b.ts');",
      'src/buses/a.ts': "export { a } from '../sysfs/a.ts';",
      'src/sysfs/a.ts': "import '../buses/a.ts';",
      'src/novel/a.ts': '',
      'drivers/a/index.ts': "import { a } from 'drivercore';\nimport { b } from '../../src/base/a.ts';",
    }),
  ).toEqual([
    'src/base/a.ts imports ../core/a.ts',
    'src/core/a.ts imports ../cli/b.ts',
    'src/novel/a.ts is in no layer',
    'drivers/a/index.ts imports drivercore',
    'drivers/a/index.ts imports ../../src/base/a.ts',
    'buses is in a circle',
    'sysfs is in a circle',
  ]);
});
