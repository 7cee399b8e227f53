/** Finds the file that a driver's name stands for. */
import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, extname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { codeOf, InputError, messageOf } from '../../base/errors.ts';
import { suggest } from '../../base/suggest.ts';
import { packageFolder } from '../../base/worker-file.ts';
import { lookUp } from './esbuild.ts';

const require = createRequire(import.meta.url);
export const BUNDLED = 'drivercore/drivers/';
const EXTENSIONS = ['.ts', '.mts', '.cts', '.js', '.mjs', '.cjs'];

export const isPath = (name: string) => /^\.\.?([\\/]|$)/.test(name) || isAbsolute(name);

const missing = (message: string) => new InputError(message, { code: 'ENOENT' });

/** The built file for `drivercore` or `drivercore/…`, in the running copy. */
export function ownFile(name: string): string {
  try {
    return require.resolve(name);
  } catch {
    if (!name.startsWith(BUNDLED)) throw missing(`drivercore has no module '${name}'`);
    const folder = join(packageFolder, 'dist/drivers');
    const known = readdirSync(folder).filter((entry) => existsSync(join(folder, entry, 'index.js')));
    throw missing(`there is no such bundled driver${suggest(name.slice(BUNDLED.length), known)}`);
  }
}

async function lookFrom(name: string, folder: string): Promise<string | undefined> {
  const importer = join(folder, 'host');
  return (await lookUp(name, importer)) ?? lookUp(name, importer, { isRequire: true });
}

/** A package's `exports` apply only to an import by name, so the package is asked for by its own name. */
async function lookInFolder(folder: string): Promise<string> {
  const manifest = join(folder, 'package.json');
  let name: unknown;
  try {
    const parsed = existsSync(manifest) ? JSON.parse(readFileSync(manifest, 'utf8')) : {};
    name = parsed.exports && parsed.name;
  } catch (error) {
    throw new InputError(`its package.json cannot be read: ${messageOf(error)}`);
  }
  const file = await lookFrom(typeof name === 'string' ? name : folder, folder);
  if (!file) throw missing('it is a folder with neither an index file nor a package.json that names one');
  return file;
}

function statOf(path: string) {
  try {
    return statSync(path);
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ENOENT' || code === 'ENOTDIR') return undefined;
    throw new InputError(`it cannot be read: ${messageOf(error)}`, { code });
  }
}

async function find(name: string, from: string): Promise<string> {
  if (name === '') throw new InputError("a driver's name is empty");
  if (name.startsWith(BUNDLED)) return ownFile(name);
  if (/^[a-z][a-z+.-]+:/i.test(name) && !name.startsWith('file:')) {
    throw new InputError('a driver is a file, a file: URL or an installed package');
  }
  const path = name.startsWith('file:') ? fileURLToPath(name) : resolve(from, name);
  const stat = statOf(path);
  const mayBePackage = !isPath(name) && !name.startsWith('file:');
  const packaged = mayBePackage && !stat?.isFile() && (await lookFrom(name, resolve(from)));
  if (packaged) return packaged;
  if (stat?.isDirectory()) return lookInFolder(path);
  if (stat && !stat.isFile()) throw new InputError('it is not a regular file');
  const file = stat ? realpathSync(path) : await lookFrom(path, dirname(path));
  if (file) return file;
  if (mayBePackage) throw missing(`there is no such file, nor such a package installed, in ${resolve(from)}`);
  throw missing(path === name ? 'there is no such file' : `there is no such file (${path})`);
}

/** The errors do not repeat `name`; the caller adds it. */
export async function locate(name: string, from: string): Promise<string> {
  const file = await find(name, from);
  if (EXTENSIONS.includes(extname(file))) return file;
  throw new InputError(`a driver's file must end in one of ${EXTENSIONS.join(', ')}`);
}
