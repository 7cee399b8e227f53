/** The host's working folder can be removed under it, as a deployment removes an old release. */
import { existsSync, mkdtempSync, realpathSync, rmdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, parse } from 'node:path';

const ROOT = parse(process.execPath).root;

/** Node may go on naming a folder that has been removed. When it names none, this gives the root. */
export function workingFolder(): string {
  try {
    return process.cwd();
  } catch {
    return ROOT;
  }
}

function presentFolder(): string | undefined {
  try {
    return realpathSync.native('.');
  } catch {
    return undefined;
  }
}

/**
 * Node can start no thread while the working folder is gone, so the host is given one: the folder that now has that
 * path, or else an empty one, in which its relative paths go on finding nothing.
 */
export function repairWorkingFolder(): void {
  if (presentFolder() !== undefined) return;
  try {
    const named = workingFolder();
    if (named !== ROOT && existsSync(named)) return process.chdir(named);
    const empty = mkdtempSync(join(tmpdir(), 'drivercore-cwd-'));
    process.once('exit', () => removeIfEmpty(empty));
    process.chdir(empty);
  } catch {
    // A host that is itself a thread cannot change folders. The worker's start reports what is wrong.
  }
}

function removeIfEmpty(folder: string): void {
  try {
    rmdirSync(folder);
  } catch {
    // What has been written there is somebody's data.
  }
}

/** The first of the host's working folder and `earlier` that exists, or else the root. */
export function startingFolder(earlier: string): string {
  return presentFolder() ?? (existsSync(earlier) ? earlier : ROOT);
}
