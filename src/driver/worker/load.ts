/** Runs a driver's bundle, which exists only in memory. */
import { createRequire, Module } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { Fields } from '../../base/device-types.ts';
import { builtin } from '../wire/builtins.ts';
import { BUNDLE_NAME, type LoadRequest, SCOPE_KEY } from '../wire/protocol.ts';

/** How esbuild ends a module that wraps CommonJS. */
const WRAPPED_EXPORT = /^export default (?=require_)/m;

function runCommonJs(source: string, file: string): Module['exports'] {
  const module = new Module(file);
  Reflect.apply(Reflect.get(module, '_compile'), module, [source, file]);
  return module.exports;
}

/** What a source file would have had from Node, had it been loaded from its place on disk. */
function scopeOf(file: string) {
  const require = createRequire(file);
  const resolve = (name: string) => {
    if (/^(\.{0,2}\/|[a-z]+:)/.test(name)) return new URL(name, pathToFileURL(file)).href;
    return Module.isBuiltin(name) ? `node:${name}` : pathToFileURL(require.resolve(name)).href;
  };
  // Only code that Node compiles under a file's name has an `import()` that starts from that file.
  const importFromFile = (...args: unknown[]): unknown =>
    runCommonJs('module.exports = (name, options) => import(name, options)', file)(...args);
  const place = { filename: file, dirname: builtin('path').dirname(file) };
  return {
    ...place,
    require,
    import: importFromFile,
    meta: { ...place, url: pathToFileURL(file).href, resolve },
  };
}

const scopes = new Map<string, ReturnType<typeof scopeOf>>();
Object.defineProperty(globalThis, Symbol.for(SCOPE_KEY), {
  value: (file: string) => scopes.get(file) ?? scopes.set(file, scopeOf(file)).get(file),
});

export async function importBundle({ code, sloppy }: Pick<LoadRequest, 'code' | 'sloppy'>): Promise<Fields> {
  const source = `${code}\n//# sourceURL=${BUNDLE_NAME}`;
  if (sloppy && WRAPPED_EXPORT.test(code)) {
    return { default: runCommonJs(source.replace(WRAPPED_EXPORT, 'module.exports='), process.execPath) };
  }
  const url = `data:text/javascript;base64,${Buffer.from(source).toString('base64')}`;
  try {
    return await import(url);
  } catch (error) {
    // Node quotes the whole URL in its errors about linking.
    if (error instanceof Error && error.message.includes(url)) {
      error.message = error.message.replaceAll(url, 'the driver');
    }
    if (error instanceof Error && error.stack?.includes(url)) {
      error.stack = error.stack.replaceAll(url, BUNDLE_NAME);
    }
    throw error;
  }
}

export function adoptEnvironment(env: Readonly<Record<string, string | undefined>>): void {
  for (const name of Object.keys(process.env)) if (!(name in env)) delete process.env[name];
  for (const [name, value] of Object.entries(env)) if (process.env[name] !== value) process.env[name] = value;
}
