import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { placeOfFailure } from '../../board/bring-up.ts';
import type { Board } from '../../board/index.ts';
import type { Core } from '../../runtime/api.ts';

type Entry = Board['drivers'][number];

export const mainFileOf = ({ module, options }: Entry) => resolve(options.from ?? '', module);

function realPath(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}

/** The drivers of a board that did not load, and have not been loaded since. */
export class UnloadedDrivers {
  readonly #core: Core;
  readonly #entries: Set<Entry>;
  /** A board may name one file twice, so a driver that came up with it does not stand for an entry that failed. */
  readonly #fromStart: WeakSet<object>;
  readonly #autoloadPlace: string | undefined;

  constructor(core: Core, board: Board, failures: readonly Error[]) {
    const places = new Set(failures.map((failure) => placeOfFailure.get(failure)));
    this.#core = core;
    this.#entries = new Set(board.drivers.filter(({ place }) => places.has(place)));
    this.#fromStart = new WeakSet(core.drivers);
    this.#autoloadPlace = places.has(board.autoload?.place) ? board.autoload?.place : undefined;
  }

  get entries(): Entry[] {
    for (const entry of this.#entries) {
      // `ctl load` may have brought it up.
      const file = realPath(mainFileOf(entry));
      const later = this.#core.drivers.filter((driver) => !this.#fromStart.has(driver));
      if (later.some(({ files }) => files.includes(file))) this.loaded(entry);
    }
    return [...this.#entries];
  }

  /** For the health check. */
  get problems(): string[] {
    const listed = this.entries.map(({ place, module }) => `${place}: ${module} did not load`);
    return this.#autoloadPlace ? [...listed, `${this.#autoloadPlace}: a driver did not load`] : listed;
  }

  loaded(entry: Entry): void {
    this.#entries.delete(entry);
  }
}
