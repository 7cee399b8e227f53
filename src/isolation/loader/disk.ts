/** Uncached look-ups on disk: a driver's files and packages change while the host runs. */
import { readFileSync, type Stats, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Fields } from '../../base/device-types.ts';

export function statOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

export const isFile = (path: string) => statOf(path)?.isFile() ?? false;

/** The folder of `file`'s package scope, by Node's rule; empty when there is none. */
export function packageOf(file: string): string {
  for (let folder = dirname(file); folder !== dirname(folder); folder = dirname(folder)) {
    if (basename(folder) === 'node_modules' || isFile(join(folder, 'package.json'))) return folder;
  }
  return '';
}

/** A folder's `package.json`. Empty if that is missing or broken, which Node will report. */
export function manifestIn(folder: string): Fields {
  try {
    return folder ? Object(JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8').trim())) : {};
  } catch {
    return {};
  }
}

/** Tells whether any of some files has been written, replaced, made or removed since. */
export class Stamps {
  readonly #stamps = new Map<string, string>();

  static #of(path: string): string {
    const { ino, size, ctimeMs } = statOf(path) ?? {};
    return `${ino} ${size} ${ctimeMs}`;
  }

  /** Call this before the file is read, so that a write in between counts as a change. */
  add(path: string): void {
    if (!this.#stamps.has(path)) this.#stamps.set(path, Stamps.#of(path));
  }

  /** Makes `changed` true from now on. */
  invalidate(): void {
    this.#stamps.set('', '');
  }

  get changed(): boolean {
    return [...this.#stamps].some(([path, stamp]) => Stamps.#of(path) !== stamp);
  }
}
