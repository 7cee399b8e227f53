/** Which files and packages of a folder are drivers, judged without running any of them. */
import type { Stats } from 'node:fs';
import { readdir, readFile, realpath, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import * as v from 'valibot';
import { codeOf, InputError, messageOf } from '../base/errors.ts';

const SOURCE = /\.[cm]?[jt]s$/;
const LEFT_OUT = /^[._]|\.(?:d|test|spec|config)\.[cm]?[jt]s$|^(?:tests?|node_modules)$/;
/** A subfolder with one of these is one driver, and the rest of it is that driver's own business. */
const MAIN_FILES = ['driver', 'index'];
const KEYWORD = 'drivercore-driver';

const names = v.fallback(v.record(v.string(), v.unknown()), {});
const packageSchema = v.object({
  keywords: v.fallback(v.array(v.unknown()), []),
  dependencies: names,
  peerDependencies: names,
  main: v.optional(v.unknown()),
  exports: v.optional(v.unknown()),
});

export interface Found {
  /** What `loadDriver` takes from the folder: `./net/e100.ts`, or a package's name. */
  readonly entry: string;
  /** What Linux would call the module: its file or folder, without an extension. */
  readonly stem: string;
  /** The source file, or for a package its `package.json`. */
  readonly file: string;
}

/** Follows links; a dangling one is nothing. */
const statOf = (path: string): Promise<Stats | undefined> => stat(path).catch(() => undefined);

async function list(folder: string): Promise<string[]> {
  try {
    return (await readdir(folder)).sort();
  } catch (cause) {
    const code = codeOf(cause);
    const causes: Record<string, string> = {
      ENOENT: 'no such folder',
      ENOTDIR: 'is a file, not a folder',
      EACCES: 'permission denied',
    };
    throw new InputError(`${folder}: ${causes[code] ?? messageOf(cause)}`, { code, cause });
  }
}

async function packageAt(file: string): Promise<v.InferOutput<typeof packageSchema> | undefined> {
  try {
    return v.parse(packageSchema, JSON.parse((await readFile(file, 'utf8')).replace(/^\uFEFF/, '')));
  } catch {
    // No package: a folder of another kind, or one that Node could not load either.
    return undefined;
  }
}

/** Only packages that say they are drivers: the top level of any other is not ours to run. */
async function* packagesIn(modules: string, scope = ''): AsyncGenerator<Found> {
  if (!(await statOf(join(modules, scope)))?.isDirectory()) return;
  for (const name of await list(join(modules, scope))) {
    if (!scope && name.startsWith('@')) yield* packagesIn(modules, `${name}/`);
    const file = join(modules, scope, name, 'package.json');
    const about = await packageAt(file);
    if (!about) continue;
    const usesUs = 'drivercore' in about.peerDependencies || 'drivercore' in about.dependencies;
    if (usesUs || about.keywords.includes(KEYWORD)) yield { entry: scope + name, stem: name, file };
  }
}

async function* filesIn(folder: string, prefix: string, seen: Set<string>): AsyncGenerator<Found> {
  const listed = (await list(folder)).filter((name) => !LEFT_OUT.test(name));
  const real = await realpath(folder);
  if (seen.has(real)) return;
  seen.add(real);
  // A source and what was compiled from it are one driver.
  const sources = new Set(listed.filter((name) => SOURCE.test(name)));
  const isCompiled = (name: string) => name.endsWith('js') && sources.has(`${name.slice(0, -2)}ts`);

  // The folder itself may be one driver's too, as `drivercore new` writes it.
  if (
    prefix === './' &&
    listed.includes('board.yaml') &&
    sources.has('driver.ts') &&
    sources.has('device.ts')
  ) {
    sources.delete('device.ts');
  }
  if (prefix !== './') {
    const stem = basename(folder);
    const file = join(folder, 'package.json');
    const about = listed.includes('package.json') ? await packageAt(file) : undefined;
    if (about?.main ?? about?.exports) return yield { entry: prefix.slice(0, -1), stem, file };
    const [main] = MAIN_FILES.flatMap((wanted) =>
      [...sources].filter((name) => name.replace(SOURCE, '') === wanted && !isCompiled(name)),
    );
    if (main) return yield { entry: prefix + main, stem, file: join(folder, main) };
  }
  const kinds = await Promise.all(listed.map((name) => statOf(join(folder, name))));
  for (const [at, name] of listed.entries()) {
    const file = join(folder, name);
    if (kinds[at]?.isDirectory()) yield* filesIn(file, `${prefix}${name}/`, seen);
    else if (kinds[at]?.isFile() && sources.has(name) && !isCompiled(name)) {
      yield { entry: prefix + name, stem: name.replace(SOURCE, ''), file };
    }
  }
}

/** In the order in which they are loaded: files by path, then installed packages by name. */
export async function findDrivers(folder: string): Promise<Found[]> {
  const found: Found[] = [];
  const isModules = basename(folder) === 'node_modules';
  if (isModules) await list(folder);
  else for await (const file of filesIn(folder, './', new Set())) found.push(file);
  for await (const one of packagesIn(isModules ? folder : join(folder, 'node_modules'))) found.push(one);
  return found;
}
