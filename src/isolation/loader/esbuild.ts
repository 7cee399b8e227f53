/** The two things that esbuild is asked, in its own process: to transpile one file, and where one import leads. */
import { createRequire } from 'node:module';
import { dirname, parse } from 'node:path';
import type { BuildOptions, Message, PluginBuild } from 'esbuild';
import type { Place } from '../../base/stack.ts';

/** What is wrong with a file, and where. */
export interface Problem {
  readonly text: string;
  readonly place?: Place | undefined;
}

function isBuildFailure(error: unknown): error is { errors: [Message, ...Message[]] } {
  return (
    error instanceof Error && 'errors' in error && Array.isArray(error.errors) && error.errors.length > 0
  );
}

let loaded: typeof import('esbuild') | undefined;

/** esbuild starts each of its helpers in the working folder that it saw as it loaded, which may be gone by then. */
function load(): typeof import('esbuild') {
  const cwd: unknown = Reflect.get(process, 'cwd');
  process.cwd = () => parse(process.execPath).root;
  try {
    // `import` would first scan all of esbuild's source for exports.
    const require = createRequire(import.meta.url);
    const file = require.resolve('esbuild');
    // The host's program may use esbuild too, and must have a copy that knows the real folder.
    const shared = require.cache[file];
    delete require.cache[file];
    const esbuild = require(file);
    if (shared) require.cache[file] = shared;
    else delete require.cache[file];
    return esbuild;
  } finally {
    Reflect.set(process, 'cwd', cwd);
  }
}

async function build(options: BuildOptions, setup: (plugin: PluginBuild) => void) {
  const esbuild = (loaded ??= load());
  const plugins = [{ name: 'drivercore', setup }];
  const run = () => esbuild.build({ ...options, plugins, write: false, logLevel: 'silent' });
  return run().catch(async (error: unknown) => {
    if (isBuildFailure(error)) throw error;
    // esbuild's helper process has been killed, and only `stop` makes esbuild start another.
    await esbuild.stop();
    return run();
  });
}

/** Turns `text` into JavaScript for this Node, as the `tsconfig.json` nearest to `file` says. */
export async function transpile(
  file: string,
  text: string,
): Promise<{ code: string; map: string } | Problem> {
  const options: BuildOptions = {
    entryPoints: [file],
    absWorkingDir: dirname(file),
    outfile: `${file}.js`,
    target: `node${process.versions.node}`,
    supported: { 'import-assertions': false },
    // TypeScript is strict even where it turns out to be CommonJS.
    banner: { js: /\.[cm]?tsx?$/.test(file) ? '"use strict";' : '' },
    sourcemap: 'external',
    sourcesContent: false,
  };
  try {
    const { outputFiles } = await build(options, (plugin) =>
      plugin.onLoad({ filter: /^/ }, () => ({ contents: text, loader: 'default' })),
    );
    const output = (ending: string) => outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? '';
    return { code: output('.js'), map: output('.map') };
  } catch (error) {
    if (!isBuildFailure(error)) throw error;
    const [{ text, location }] = error.errors;
    return { text, place: { file, line: location?.line ?? 1, column: (location?.column ?? 0) + 1 } };
  }
}

interface LookUpOptions {
  readonly isRequire?: boolean;
  readonly withoutTsconfig?: boolean;
  /** Those of Node's `--conditions`. */
  readonly conditions?: readonly string[];
}

/**
 * The real path that `name` leads to from `importer`, by Node's rules and TypeScript's. Node's own resolver would
 * not do here: it never forgets what it has seen on disk.
 */
export async function lookUp(
  name: string,
  importer: string,
  { isRequire = false, withoutTsconfig = false, conditions: extra = [] }: LookUpOptions = {},
): Promise<string | undefined> {
  let file: string | undefined;
  const conditions = ['node-addons', 'module-sync', ...extra];
  const tsconfig = withoutTsconfig ? { tsconfigRaw: {} } : {};
  await build(
    { ...tsconfig, entryPoints: [], bundle: true, platform: 'node', mainFields: ['main'], conditions },
    (plugin) =>
      plugin.onStart(async () => {
        const kind = isRequire ? 'require-call' : 'import-statement';
        const found = await plugin.resolve(name, { kind, importer, resolveDir: dirname(importer) });
        if (found.errors.length === 0 && !found.external) file = found.path;
      }),
  );
  return file;
}
