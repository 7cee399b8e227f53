import { createRequire } from 'node:module';

/** The path of the built entry file `workers/NAME.ts`, whether the caller runs from `src` or from `dist`. */
export function workerFile(name: string): string {
  return createRequire(import.meta.url).resolve(`#workers/${name}`);
}
