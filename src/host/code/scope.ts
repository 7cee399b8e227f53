/** Keeps `import.meta`, `__dirname`, `require` and `import()` meaning in a bundle what they meant in each file. */
import { SCOPE_KEY } from '../../driver/wire/protocol.ts';
import { type MappedCode, Sources } from './stacks.ts';

const SCOPE = '__drivercoreScope';

export const SCOPE_DEFINES = {
  'import.meta': `${SCOPE}.meta`,
  __dirname: `${SCOPE}.dirname`,
  __filename: `${SCOPE}.filename`,
  'require.resolve': `${SCOPE}.require.resolve`,
};

const scopeOf = (file: string) => `globalThis[Symbol.for('${SCOPE_KEY}')](${JSON.stringify(file)})`;

/** What goes before the first line of a file that asks where it is. It adds no line. */
export function scopePrefix(file: string, source: string): string | undefined {
  if (!/import\s*\.\s*meta|__dirname|__filename|require\s*\.\s*resolve/.test(source)) return undefined;
  return `const ${SCOPE} = ${scopeOf(file)};`;
}

/** Makes each `import()` and `require()` that esbuild could not follow start from its own source file. */
export async function bindComputedImports(code: string, mapped: MappedCode, entry: string): Promise<string> {
  // esbuild's stand-in for `require` uses a `require` if it finds one.
  const bound = code.includes('__require')
    ? `${code}function require(name) { return ${scopeOf(entry)}.require(name); }\n`
    : code;
  if (!/\b(import|__require)\((?!"(node:|file:|\/))/.test(code)) return bound;

  const [{ parse }, { simple }] = await Promise.all([import('acorn'), import('acorn-walk')]);
  const sources = new Sources(mapped);
  const helpers: string[] = [];
  const edits: { start: number; name: string }[] = [];
  const redirect = (node: import('acorn').Node, keyword: string, method: string) => {
    const { line = 1, column = 0 } = node.loc?.start ?? {};
    const file = sources.locate(line, column + 1)?.file ?? entry;
    // As long as what it replaces, so that the source map stays true.
    const name = `$dc${helpers.length.toString(36)}`.padEnd(keyword.length, '$');
    helpers.push(`function ${name}(...args) { return ${scopeOf(file)}.${method}(...args); }\n`);
    edits.push({ start: node.start, name });
  };
  simple(parse(code, { ecmaVersion: 'latest', sourceType: 'module', locations: true }), {
    ImportExpression: (node) => redirect(node, 'import', 'import'),
    CallExpression({ callee }) {
      if (callee.type === 'Identifier' && callee.name === '__require')
        redirect(callee, callee.name, 'require');
    },
  });
  const edited = edits.reduce(
    (text, { start, name }) => text.slice(0, start) + name + text.slice(start + name.length),
    bound,
  );
  return edited + helpers.join('');
}
