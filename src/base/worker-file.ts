/**
 * Finds the files that workers start from, which no bundle carries along. An entry point that needs them imports
 * this first, so that a bundled host meets the error below before any other module fails more obscurely.
 */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

// `entry` is a parameter so that webpack does not try to follow it.
function folderOf(entry: string): string {
  try {
    return dirname(createRequire(import.meta.url).resolve(entry));
  } catch {
    throw new Error(
      "drivercore cannot find its workers' files, as happens when it is bundled into a program: " +
        "mark 'drivercore' as external in the bundler, and install it where the bundle runs",
    );
  }
}

const folder = folderOf('#workers/thread');

/** The folder of the running copy of drivercore. */
export const packageFolder = join(folder, '../..');

/** The path of the built entry file `workers/NAME.ts`, whether the caller runs from `src` or from `dist`. */
export function workerFile(name: string): string {
  return join(folder, `${name}.js`);
}
