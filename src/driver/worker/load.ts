/** Runs a driver's bundle, which exists only in memory. */
import { createRequire, Module } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { Fields } from '../../base/device-types.ts';
import { builtin } from '../wire/builtins.ts';
import { BUNDLE_NAME, SCOPE_KEY } from '../wire/protocol.ts';

/** What a source file would have had from Node, had it been loaded from its place on disk. */
function scopeOf(file: string) {
  const require = createRequire(file);
  const resolve = (name: string) => {
    if (/^(\.{0,2}\/|[a-z]+:)/.test(name)) return new URL(name, pathToFileURL(file)).href;
    return Module.isBuiltin(name) ? `node:${name}` : pathToFileURL(require.resolve(name)).href;
  };
  const importFromFile = (...args: unknown[]): unknown => {
    // Only code that Node compiles under a file's name has an `import()` that starts from that file.
    const module = new Module(file);
    const source = 'module.exports = (name, options) => import(name, options)';
    Reflect.apply(Reflect.get(module, '_compile'), module, [source, file]);
    return module.exports(...args);
  };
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

export async function importBundle(code: string): Promise<Fields> {
  const source = Buffer.from(`${code}\n//# sourceURL=${BUNDLE_NAME}`).toString('base64');
  const url = `data:text/javascript;base64,${source}`;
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
