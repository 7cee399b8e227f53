/**
 * Makes `require` follow a program's routes and files, as `loader/import-hooks.ts` does for `import`. Node 20 has no
 * public hook for that, so this wraps the private functions that `tsx` and `ts-node` wrap.
 */
import { Module } from 'node:module';
import { builtin } from '../../base/builtins.ts';
import { isDrivercore, type ModuleFormat, routeKey } from '../../transport/program.ts';
import type { Preload } from '../../transport/protocol.ts';
import { files, routes } from '../loader/import-hooks.ts';

interface Compilable {
  exports: unknown;
  _compile(code: string, file: string, format: ModuleFormat): void;
}

interface Internals {
  _resolveFilename: (
    name: string,
    parent?: { filename?: string | null } | null,
    ...rest: unknown[]
  ) => string;
  _extensions: Record<string, (module: Compilable, file: string) => void>;
}

const { fileURLToPath, pathToFileURL } = builtin('url');
const { readFileSync } = builtin('fs');
// SAFETY: these are private, and have had this shape in every version of Node that is supported.
const internals = Module as unknown as Internals;

function isOnDisk(file: string, code: string): boolean {
  try {
    return readFileSync(file, 'utf8').replace(/^\uFEFF/, '') === code;
  } catch {
    return false;
  }
}

function hookResolution(): void {
  const { _resolveFilename: resolve } = internals;
  internals._resolveFilename = function (name, parent, ...rest) {
    if (isDrivercore(name)) return fileURLToPath(import.meta.resolve(name));
    const from = parent?.filename;
    const route = from ? routes.get(routeKey(pathToFileURL(from).href, name, 'require')) : undefined;
    if (route?.forced) return fileURLToPath(route.url);
    try {
      return resolve.call(this, name, parent, ...rest);
    } catch (error) {
      if (route) return fileURLToPath(route.url);
      if (!from && files.has(pathToFileURL(name).href)) return name;
      throw error;
    }
  };
}

function hookLoading(): void {
  const loaded = new WeakSet<object>();
  for (const [extension, load] of Object.entries(internals._extensions)) {
    internals._extensions[extension] = function (module, path) {
      const file = files.get(pathToFileURL(path).href);
      // A second load follows `delete require.cache[…]`, which asks for what is on disk now.
      const fromDisk = !file || (file.verbatim && (loaded.has(file) || isOnDisk(path, file.code)));
      if (file) loaded.add(file);
      if (fromDisk) load.call(this, module, path);
      else if (file.format === 'json') module.exports = JSON.parse(file.code);
      else module._compile(file.code, path, file.format);
    };
  }
}

/** Runs a preload as Node's flag would in the working folder `from`. */
export function preload({ specifier, isRequire }: Preload, from: string): unknown {
  // SAFETY: `_compile` is private, and has had this shape in every version of Node that is supported.
  const module = new Module('') as unknown as Compilable & { exports: (specifier: string) => unknown };
  const file = builtin('path').join(from, '[preload]');
  if (isRequire) return Module.createRequire(file)(specifier);
  module._compile('module.exports = (specifier) => import(specifier)', file, 'commonjs');
  return module.exports(specifier);
}

let installed = false;

export function installRequireHooks(): void {
  if (installed) return;
  installed = true;
  hookResolution();
  hookLoading();
}
