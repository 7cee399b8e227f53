/** Where a file's imports lead. In the worker, Node's own resolution wins unless it finds nothing. */
import { readdirSync, realpathSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { dirname, join, posix, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { packageFolder } from '../../base/worker-file.ts';
import { isDrivercore } from '../../transport/program.ts';
import { isFile, manifestIn, packageOf, statOf } from './disk.ts';
import { lookUp } from './esbuild.ts';
import { isPath, ownFile } from './locate.ts';
import type { Import, Outline } from './outline.ts';
import { isReadable, isTypeScript } from './source-file.ts';

export interface Target {
  /** A real path. */
  readonly file: string;
  /** The `?` and `#` parts of the specifier. */
  readonly query: string;
  /** An `import` by Node alone would find it too. */
  readonly native: boolean;
  /** For a file of another package: that package's folder, before links are followed. */
  readonly package?: string | undefined;
}

/** How many entries of a folder are looked at for one computed import. */
const MAX_ENTRIES = 5000;

/** A built-in module, or a URL that is not a file's. */
export const isNodesOwn = (specifier: string) =>
  isBuiltin(specifier) || /^(?!file:)[a-z][a-z+.-]+:/i.test(specifier);

function installedPackage(
  specifier: string,
  importer: string,
): { folder: string; subpath: string } | undefined {
  const [, name = '', subpath = ''] = /^((?:@[^/]*\/)?[^/]*)(.*)/s.exec(specifier) ?? [];
  const folder = (createRequire(importer).resolve.paths(specifier) ?? [])
    .map((modules) => join(modules, name))
    .find((path) => statOf(path)?.isDirectory());
  return folder === undefined ? undefined : { folder, subpath };
}

function resolveDrivercore(specifier: string, importer: string): Target {
  const folder = installedPackage(specifier, importer)?.folder;
  const native = packageOf(importer) === packageFolder || (folder && realpathSync(folder)) === packageFolder;
  return { file: ownFile(specifier), query: '', native };
}

async function resolvePath({ specifier, kind }: Import, importer: string): Promise<Target | undefined> {
  const isUrl = kind !== 'require' || specifier.startsWith('file:');
  const url = isUrl ? new URL(specifier, pathToFileURL(importer)) : undefined;
  const path = url ? fileURLToPath(url) : resolve(dirname(importer), specifier);
  const query = url ? url.search + url.hash : '';
  // JavaScript that requires './x' means x.js, where TypeScript means x.ts.
  const endings =
    url || isTypeScript(importer) || specifier.endsWith('/') ? [''] : ['', '.js', '.json', '.node'];
  const exact = endings.map((ending) => path + ending).find(isFile);
  if (exact) return { file: realpathSync(exact), query, native: true };
  const file = await lookUp(specifier.startsWith('file:') ? path : specifier, importer, {
    isRequire: kind === 'require',
  });
  return file === undefined ? undefined : { file, query, native: false };
}

async function resolveName(
  { specifier, kind }: Import,
  importer: string,
  conditions: readonly string[],
): Promise<Target | undefined> {
  const sample = (withoutTsconfig: boolean) =>
    lookUp(specifier, importer, { isRequire: kind === 'require', withoutTsconfig, conditions });
  // For JavaScript, the `paths` of a tsconfig count only where Node finds nothing.
  const file = (isTypeScript(importer) ? undefined : await sample(true)) ?? (await sample(false));
  if (file === undefined) return undefined;
  const installed = installedPackage(specifier, importer);
  if (installed && file.startsWith(realpathSync(installed.folder) + sep)) {
    const { folder, subpath } = installed;
    const native = subpath === '' || isFile(folder + subpath) || 'exports' in manifestIn(folder);
    return { file, query: '', native, package: folder };
  }
  // What is left is an entry of `imports`, the package's own name, or one of a tsconfig's `paths`.
  const [home, folder] = [packageOf(importer), packageOf(file)];
  const native =
    specifier.startsWith('#') ||
    (folder === home && specifier.startsWith(`${String(manifestIn(home).name)}/`));
  return { file, query: '', native, package: folder === home ? undefined : folder };
}

/** Returns `undefined` when the import leads nowhere. */
export async function resolveImport(
  request: Import,
  importer: string,
  conditions: readonly string[],
): Promise<Target | undefined> {
  const { specifier } = request;
  if (isDrivercore(specifier)) return resolveDrivercore(specifier, importer);
  return isPath(specifier) || specifier.startsWith('file:')
    ? resolvePath(request, importer)
    : resolveName(request, importer, conditions);
}

/** The relative paths that `pattern` matches, in which `*` is any text. */
function expand(pattern: string, from: string): string[] {
  const parts = pattern.split('*').map((part) => part.replace(/[^\w/]/g, '\\$&'));
  const matcher = new RegExp(`^${parts.join('.*')}$`);
  const folders = [pattern.slice(0, pattern.lastIndexOf('/', pattern.indexOf('*')) + 1)];
  const paths: string[] = [];
  for (const folder of folders) {
    if (paths.length + folders.length > MAX_ENTRIES) break;
    try {
      for (const entry of readdirSync(join(from, folder), { withFileTypes: true })) {
        if (entry.name.startsWith('.') || entry.name === 'node_modules') continue;
        if (entry.isDirectory()) folders.push(`${folder}${entry.name}/`);
        else paths.push(folder + entry.name);
      }
    } catch {
      // Node reports an unreadable folder if the driver does import from there.
    }
  }
  return paths.filter((path) => matcher.test(path) && isReadable(path) && !/\.d\.[cm]?ts$/.test(path)).sort();
}

/**
 * The files that the computed imports of a file may ask for, which must be ready before it does: all that a specifier
 * such as `./models/${name}.js` matches, and for any other the TypeScript at the paths that the file builds.
 */
export function guessImports({ computed, paths }: Outline, importer: string): Import[] {
  const from = dirname(importer);
  const typeScriptAt = (path: string) => {
    const inside = posix.normalize(path).replace(/\/$/, '');
    // Such a pattern would match a whole project, or the whole file system.
    if (/^(\/|[./]*(\*|$))/.test(inside)) return [];
    const found =
      isTypeScript(inside) && !inside.includes('*')
        ? [`./${inside}`]
        : expand(`./${inside}${inside.includes('*') ? '' : '/*'}`, from);
    return found.filter(isTypeScript);
  };
  let built: string[] | undefined;
  return computed.flatMap((request) => {
    const specifiers = /^\.\.?\//.test(request.specifier)
      ? expand(request.specifier, from)
      : (built ??= [...new Set(paths)].flatMap(typeScriptAt));
    return specifiers.map((specifier) => ({ ...request, specifier }));
  });
}
