import { accessSync, constants, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { codeOf, InputError, messageOf } from './errors.ts';

const CAUSES: Readonly<Record<string, string>> = {
  EACCES: 'permission denied',
  ENOENT: 'its folder does not exist',
  ENOSPC: 'no space is left on the device',
  ENOTDIR: 'a part of its path is not a folder',
  EROFS: 'the file system is read-only',
};

function refusal(path: string, error: unknown): InputError {
  return new InputError(`cannot write ${path}: ${CAUSES[codeOf(error)] ?? messageOf(error)}`, {
    cause: error,
  });
}

/**
 * Checks now that `path` can be written, so that long work is not wasted, and gives the function that writes
 * it. A regular file is replaced whole or not at all; a pipe or a device is written in place.
 */
export function outputFile(path: string): (text: string) => void {
  let target = resolve(path);
  let inPlace = false;
  try {
    const existing = statSync(target, { throwIfNoEntry: false });
    if (existing?.isDirectory() || path.endsWith('/')) throw new Error('it is a folder');
    inPlace = existing !== undefined && !existing.isFile();
    if (existing) accessSync(target, constants.W_OK);
    if (existing?.isFile()) target = realpathSync(target);
    if (!inPlace) accessSync(`${dirname(target)}/`, constants.W_OK);
  } catch (error) {
    throw refusal(path, error);
  }
  return (text) => {
    const draft = `${target}.${process.pid}.tmp`;
    try {
      writeFileSync(inPlace ? target : draft, text);
      if (!inPlace) renameSync(draft, target);
    } catch (error) {
      if (!inPlace) rmSync(draft, { force: true });
      throw refusal(path, error);
    }
  };
}
