/** Reads a driver's own files into one module, without running any of them. Its packages stay on disk. */
import { readFile } from 'node:fs/promises';
import { createRequire, isBuiltin } from 'node:module';
import { basename, isAbsolute, relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { BuildOptions, Message, OnResolveArgs, OnResolveResult, PluginBuild } from 'esbuild';
import { codeOf, InputError, messageOf } from '../../base/errors.ts';
import { isPath, locate, OWN_LOOKUP, ownFile } from './locate.ts';
import { bindComputedImports, SCOPE_DEFINES, scopePrefix } from './scope.ts';
import type { MappedCode, Place } from './stacks.ts';

/** A driver's code as plain data. */
export interface Bundle extends MappedCode {
  /** What the driver was asked for as. */
  readonly label: string;
  readonly entry: string;
  /** An ES module. */
  readonly code: string;
  /** It is all CommonJS that did not ask for strict mode, and may break in it. */
  readonly sloppy: boolean;
  readonly files: readonly string[];
  /** The files outside it that it imports. */
  readonly dependencies: readonly string[];
}

const ENTRY = 'drivercore:entry';

function external(file: string, { kind }: OnResolveArgs): OnResolveResult {
  const imported = kind === 'dynamic-import' || kind === 'import-statement';
  return { path: imported ? pathToFileURL(file).href : file, external: true };
}

/** What one build learns through its plugin. */
class Reading {
  entry = '';
  failure: unknown;
  strict = false;
  readonly shifts: Record<string, number> = {};
  readonly dependencies = new Set<string>();

  plug(build: PluginBuild, name: string, from: string): void {
    build.onResolve({ filter: /^/ }, async (args) => {
      if (args.pluginData === OWN_LOOKUP) return undefined;
      if (args.kind !== 'entry-point') return this.#resolve(build, args);
      try {
        this.entry = await locate(build, name, from);
        return { path: this.entry };
      } catch (error) {
        throw (this.failure = error);
      }
    });
    build.onLoad({ filter: /\.[cm]?[jt]sx?$/, namespace: 'file' }, async ({ path }) => {
      const source = await readFile(path, 'utf8').catch(() => '');
      if (source.startsWith('\uFFFD\uFFFD') && source.includes('\0')) {
        return { errors: [{ text: `${shortPath(path)} is UTF-16; save it as UTF-8` }] };
      }
      this.strict ||= /\.[cm]?tsx?$/.test(path) || /^\s*['"]use strict['"]/m.test(source);
      const prefix = scopePrefix(path, source);
      if (!prefix) return undefined;
      this.shifts[path] = prefix.length;
      return { contents: prefix + source.replace(/^\uFEFF/, '').replace(/^#!/, '//'), loader: 'default' };
    });
  }

  async #resolve(build: PluginBuild, args: OnResolveArgs): Promise<OnResolveResult | undefined> {
    const { path: name, kind, resolveDir, importer } = args;
    if (isBuiltin(name)) return { path: name.startsWith('node:') ? name : `node:${name}`, external: true };
    if (name.startsWith('drivercore/drivers/')) return { path: ownFile(name) };
    if (/^drivercore(\/(?!package\.json$)|$)/.test(name)) {
      return external(ownFile(name), args);
    }
    const wanted = name.startsWith('file:') ? fileURLToPath(name) : name;
    const found = await build.resolve(wanted, { kind, resolveDir, importer, pluginData: OWN_LOOKUP });
    if (found.external) return undefined;
    if (found.errors.length > 0) {
      // The driver may expect this to fail, and catch it.
      if (kind !== 'import-statement') return { path: name, external: true };
      const text = isPath(wanted)
        ? `cannot find '${name}'`
        : `cannot find the package '${name}'; is it installed?`;
      return { errors: [{ text }] };
    }
    const { path } = found;
    const own = isPath(wanted) || name.startsWith('#');
    // Node cannot load TypeScript from a package, nor JSON without being told.
    if (own ? !path.endsWith('.node') : /\.([cm]?tsx?|json)$/.test(path)) return { path };
    this.dependencies.add(path);
    return external(path, args);
  }
}

/** A file as a message names it: from the working folder, if it lies within. */
function shortPath(file: string): string {
  const short = relative(process.cwd(), file);
  return short.startsWith('..') || isAbsolute(short) ? file : short;
}

/** How a message about a driver begins: its name, and the file, line and column where those are known. */
export function placeIn({ label, entry }: Pick<Bundle, 'label' | 'entry'>, place: Place | undefined): string {
  if (!place) return label;
  const named = place.file === entry && basename(label) === basename(entry);
  return `${named ? label : `${label}: ${shortPath(place.file)}`}:${place.line}:${place.column}`;
}

function isBuildFailure(error: unknown): error is { errors: [Message, ...Message[]] } {
  return (
    error instanceof Error && 'errors' in error && Array.isArray(error.errors) && error.errors.length > 0
  );
}

function explain(error: unknown, label: string, reading: Reading, folder: string): InputError {
  const { failure, entry, shifts } = reading;
  if (failure) return new InputError(`${label}: ${messageOf(failure)}`, { code: codeOf(failure) });
  if (!isBuildFailure(error)) return new InputError(`${label}: ${messageOf(error)}`, { cause: error });
  const [{ text, location }] = error.errors;
  if (!location) return new InputError(`${label}: ${text}`);
  const file = resolve(folder, location.file);
  const column = location.column + 1 - (location.line === 1 ? (shifts[file] ?? 0) : 0);
  return new InputError(`${placeIn({ label, entry }, { file, line: location.line, column })}: ${text}`);
}

async function build(options: BuildOptions) {
  // `import` would first scan all of its source for exports.
  const esbuild: typeof import('esbuild') = createRequire(import.meta.url)('esbuild');
  const run = () => esbuild.build({ ...options, write: false, metafile: true });
  return run().catch(async (error: unknown) => {
    if (isBuildFailure(error)) throw error;
    // Its helper process has been killed, and only `stop` makes it start another.
    await esbuild.stop();
    return run();
  });
}

export async function bundleDriver(module: string | URL, from: string): Promise<Bundle> {
  const name = String(module);
  const label = name.startsWith('file:///') ? shortPath(fileURLToPath(name)) : name;
  const folder = resolve('/');
  const reading = new Reading();
  try {
    const { outputFiles, metafile } = await build({
      entryPoints: [ENTRY],
      absWorkingDir: folder,
      outfile: 'driver.js',
      bundle: true,
      format: 'esm',
      platform: 'node',
      target: `node${process.versions.node}`,
      mainFields: ['main'],
      conditions: [],
      sourcemap: 'external',
      sourcesContent: false,
      logLevel: 'silent',
      define: SCOPE_DEFINES,
      plugins: [{ name: 'drivercore', setup: (plugin) => reading.plug(plugin, name, from) }],
    });
    const output = (ending: string) => outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? '';
    const { entry, shifts } = reading;
    const mapped = { map: output('.map'), folder, shifts };
    return {
      ...mapped,
      label,
      entry,
      code: await bindComputedImports(output('.js'), mapped, entry),
      sloppy: !reading.strict && Object.values(metafile.inputs).every(({ format }) => format !== 'esm'),
      files: Object.keys(metafile.inputs)
        .filter((input) => !/^[a-z]{2,}:/.test(input))
        .map((input) => resolve(folder, input)),
      dependencies: [...reading.dependencies],
    };
  } catch (error) {
    throw explain(error, label, reading, folder);
  }
}
