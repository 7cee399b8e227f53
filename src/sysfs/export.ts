/** Writes the tree to disk, where tools that read `/sys` can read it. */
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { codeOf, InputError, messageOf } from '../base/errors.ts';
import type { Sysfs } from './api.ts';

/** Only a folder that holds this file, or nothing at all, is written to. */
const MARKER = '.drivercore-export';
const STAGING = '.drivercore-staging';
const READS_AT_ONCE = 64;

/** An entry that is missing from the export, or a file that is empty in it. */
export interface ExportProblem {
  readonly path: string;
  readonly message: string;
}

interface PendingFile {
  readonly path: string;
  readonly mode: number;
}

/** Throws unless `folder` is absent, empty or an earlier export. */
export function checkExportFolder(folder: string): void {
  let names: string[];
  try {
    names = readdirSync(folder);
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT' && folder !== '') return;
    const why = codeOf(cause) === 'ENOTDIR' ? 'it is not a folder' : messageOf(cause);
    throw new InputError(`${folder}: cannot export here: ${why}`, { cause });
  }
  if (names.length > 0 && !names.includes(MARKER)) {
    throw new InputError(`${folder}: not empty and not an earlier export; name a new folder`, {
      code: 'ENOTEMPTY',
    });
  }
}

function isOneName(name: string): boolean {
  return name !== '' && name !== '.' && name !== '..' && !/[/\\\0]/.test(name);
}

/** In normal form a target climbs only at its start, through real folders, so its text tells where it leads. */
function staysInside(link: string, target: string): boolean {
  if (posix.isAbsolute(target) || posix.normalize(target) !== target) return false;
  return posix.join('.', posix.dirname(link), target).split('/')[0] !== '..';
}

async function copyTree(sysfs: Sysfs, root: string): Promise<ExportProblem[]> {
  const problems: ExportProblem[] = [];
  const files: PendingFile[] = [];
  const note = (path: string, error: unknown) => void problems.push({ path, message: messageOf(error) });

  /** A device may go during the walk, and a name may be too long for the disk. Anything else ends the export. */
  function skip(path: string, error: unknown): void {
    if (!['ENOENT', 'ENODEV', 'ENAMETOOLONG'].includes(codeOf(error))) throw error;
    note(path, error);
  }

  async function copyEntry(path: string): Promise<void> {
    const { type, mode } = await sysfs.lstat(path);
    if (type === 'file') {
      files.push({ path, mode });
    } else if (type === 'directory') {
      mkdirSync(join(root, path));
      await copyFolder(path);
    } else {
      const target = await sysfs.readlink(path);
      if (staysInside(path, target)) symlinkSync(target, join(root, path));
      else note(path, 'the link leads out of the tree');
    }
  }

  async function copyFolder(folder: string): Promise<void> {
    for (const name of await sysfs.list(folder || '/')) {
      const path = `${folder}/${name}`;
      if (isOneName(name)) await copyEntry(path).catch((error) => skip(path, error));
      else note(path, 'not a file name');
    }
  }

  async function copyFile({ path, mode }: PendingFile): Promise<void> {
    const content = mode & 0o444 ? await sysfs.readBytes(path).catch((error) => note(path, error)) : '';
    try {
      writeFileSync(join(root, path), content ?? '', { flag: 'wx', mode: mode & 0o666 });
    } catch (error) {
      skip(path, error);
    }
  }

  await copyFolder('');
  // A driver's `show` may take its whole deadline, so reads overlap.
  for (let first = 0; first < files.length; first += READS_AT_ONCE) {
    await Promise.all(files.slice(first, first + READS_AT_ONCE).map(copyFile));
  }
  return problems;
}

/** An earlier export in `folder` is replaced only once the new one is whole. */
export async function exportSysfs(sysfs: Sysfs, folder: string): Promise<ExportProblem[]> {
  checkExportFolder(folder);
  const staging = join(folder, STAGING);
  const remove = (path: string) => rmSync(path, { recursive: true, force: true });
  try {
    mkdirSync(folder, { recursive: true });
    const marker = join(folder, MARKER);
    if (!existsSync(marker))
      writeFileSync(marker, 'Made by `drivercore run --export`, which may replace it.\n');
    remove(staging);
    mkdirSync(staging);
    const problems = await copyTree(sysfs, staging);
    for (const name of readdirSync(staging)) {
      remove(join(folder, name));
      renameSync(join(staging, name), join(folder, name));
    }
    return problems;
  } catch (cause) {
    throw new Error(`${folder}: cannot export: ${messageOf(cause)}`, { cause });
  } finally {
    if (existsSync(staging)) remove(staging);
  }
}
