/** Turns a driver's `permissions` into the flags of Node's permission model. */
import { existsSync, realpathSync } from 'node:fs';
import { dirname, join, resolve, sep } from 'node:path';
import { InputError } from '../../base/errors.ts';
import { packageFolder } from '../../base/worker-file.ts';
import type { Permissions } from '../options.ts';
import { COMLINK, RUNTIME_FOLDER } from './runtime-files.ts';

const has = (flag: string) => process.allowedNodeEnvironmentFlags.has(flag);

/** What must be readable for `file` to be imported: its package, and the packages that it may need. */
function packagesAround(file: string): string {
  const modules = file.indexOf(`${sep}node_modules${sep}`);
  if (modules >= 0) return join(file.slice(0, modules), 'node_modules');
  for (let folder = dirname(file); folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(join(folder, 'package.json'))) return folder;
  }
  return file;
}

function allow(flag: string, paths: readonly string[]): string[] {
  const real = paths.flatMap((path) => (existsSync(path) ? [path, realpathSync(path)] : [path]));
  const unique = [...new Set(real)];
  // Node 20 loses a folder's own entry, or aborts, when it is given paths that overlap.
  const outermost = unique.filter((path) => !unique.some((other) => path.startsWith(other + sep)));
  return outermost.map((path) => `${flag}=${path}`);
}

/** Throws for a restriction that this version of Node would not enforce. */
export function checkPermissions({ network }: Permissions, label: string): void {
  if (network !== false || has('--allow-net')) return;
  throw new InputError(
    `${label}: permissions.network: Node ${process.versions.node} cannot keep a process off the network; use Node 25 or later, or leave 'network' out`,
    { code: 'EOPNOTSUPP' },
  );
}

/** `dependencies` are the files that the driver imports from packages. Relative paths start at `from`. */
export function permissionFlags(
  permissions: Permissions,
  dependencies: readonly string[],
  from: string,
  runtimeFolder: string,
): string[] {
  const { read = [], write = [], spawn = false, network } = permissions;
  const absolute = (path: string) => (path === '*' ? path : resolve(from, path));
  const runtime = [
    join(packageFolder, 'dist'),
    join(packageFolder, 'package.json'),
    ...(runtimeFolder === RUNTIME_FOLDER ? [] : [runtimeFolder]),
    ...[COMLINK, ...dependencies].map(packagesAround),
  ];
  return [
    has('--permission') ? '--permission' : '--experimental-permission',
    '--no-warnings',
    // For the monitor and the module hooks. `forbidThreads` keeps the driver from using it.
    '--allow-worker',
    ...allow('--allow-fs-read', [...runtime, ...read.map(absolute)]),
    ...allow('--allow-fs-write', write.map(absolute)),
    ...(spawn ? ['--allow-child-process'] : []),
    ...(network !== false && has('--allow-net') ? ['--allow-net'] : []),
  ];
}
