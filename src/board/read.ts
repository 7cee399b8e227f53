/** Reads a board file and finds all that is wrong with it, without starting anything. */
import { stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import * as v from 'valibot';
import { InputError } from '../base/errors.ts';
import { isMapping } from '../base/mapping.ts';
import type { DeviceSpec } from '../core/api.ts';
import { checkShape, described, type Path, type Problem, ShapeError } from '../input/shape.ts';
import { readText } from '../input/text.ts';
import type { AutoloadSpec, DriverOptions } from '../runtime/api.ts';
import type { driverOptionsSchema } from '../runtime/driver-options.ts';
import { type SourceSpec, sourceKindOf } from '../sources/index.ts';
import { BoardDocument } from './document.ts';
import { asMeant, withQuotingAdvice } from './id-checks.ts';
import { type Declared, relate } from './relations.ts';
import {
  anyDevice,
  autoloadSchema,
  boardSchema,
  deviceSchemas,
  driverSchema,
  versionSchema,
} from './schema.ts';

const MAX_BOARD_BYTES = 8 * 2 ** 20;
/** More than a message shows. Past them, entries are no longer checked. */
const MAX_PROBLEMS = 100;

interface Entry {
  /** `FILE:LINE:COLUMN`, for messages. */
  readonly place: string;
}

/** A checked board. Its paths are absolute, but for a driver's `module`, which is found from `options.from`. */
export interface Board {
  readonly file: string;
  readonly drivers: readonly (Entry & { readonly module: string; readonly options: DriverOptions })[];
  /** A parent comes before its children. */
  readonly devices: readonly (Entry & { readonly spec: DeviceSpec })[];
  readonly sources: readonly (Entry & { readonly spec: SourceSpec })[];
  readonly autoload: (Entry & { readonly spec: AutoloadSpec }) | undefined;
}

/** Rejects with one `InputError` that has a line for each problem. */
export async function readBoard(path: string): Promise<Board> {
  return new BoardReader(new BoardDocument(await readText(path, MAX_BOARD_BYTES), path)).read();
}

const outline = boardSchema({
  driver: v.unknown(),
  device: v.unknown(),
  source: v.unknown(),
  autoload: v.unknown(),
});

const ownUsbIds = v.object({ idVendor: v.unknown(), idProduct: v.unknown() });

class BoardReader {
  readonly #document: BoardDocument;
  readonly #problems: Problem[] = [];
  /** The devices of the dumps and recordings. */
  readonly #saved: Declared[] = [];
  /** Whether every device that the board will have at its start is known by now. */
  #complete = true;

  constructor(document: BoardDocument) {
    this.#document = document;
  }

  async read(): Promise<Board> {
    const top = this.#topLevel();
    const entries = (key: string) =>
      (Array.isArray(top[key]) ? top[key] : []).map((entry: unknown, index) => ({
        entry,
        path: [key, index],
      }));
    const drivers = entries('drivers').flatMap(({ entry, path }) =>
      this.#attempt(path, () => this.#driver(entry, path)),
    );
    const declared = entries('devices').flatMap(({ entry, path }) =>
      this.#attempt(path, () => this.#device(entry, path)),
    );
    // A refused entry may be the parent of another.
    this.#complete = declared.length === entries('devices').length;
    const sources = [];
    for (const { entry, path } of entries('sources')) {
      sources.push(await this.#source(entry, path).catch((error: unknown) => this.#note(path, error)));
    }
    const autoload = await this.#autoload(top.autoload ?? undefined).catch((error: unknown) =>
      this.#note(['autoload'], error),
    );

    const placeOf = (path: Path) => this.#document.placeOf(path);
    const { ordered, problems } = relate(declared, this.#saved, { complete: this.#complete, placeOf });
    if (this.#problems.length + problems.length > 0)
      throw this.#document.refuse([...this.#problems, ...problems]);
    const devices = ordered.map(({ spec, path }) => ({ spec, place: placeOf(path) }));
    return {
      file: resolve(this.#document.file),
      drivers,
      devices,
      sources: sources.flatMap((source) => source ?? []),
      autoload,
    };
  }

  #topLevel(): Record<string, unknown> {
    const { value } = this.#document;
    if (!isMapping(value)) {
      const message = `a board is a mapping with 'drivers', 'devices' or 'sources', but this file is ${described(value)}`;
      throw this.#document.refuse([{ path: [], message }]);
    }
    // Nothing else can be judged in a format that this release does not know.
    this.#attempt([], () => checkShape(v.object({ version: v.optional(versionSchema) }), value));
    if (this.#problems.length > 0) throw this.#document.refuse(this.#problems);
    const top = Object.fromEntries(Object.entries(value).filter(([key]) => !key.startsWith('x-')));
    this.#attempt([], () => checkShape(outline, top));
    return top;
  }

  #attempt<T>(path: Path, read: () => T): T[] {
    if (this.#problems.length >= MAX_PROBLEMS) return [];
    try {
      return [read()];
    } catch (error) {
      this.#note(path, error);
      return [];
    }
  }

  #note(path: Path, error: unknown): undefined {
    if (!(error instanceof InputError)) throw error;
    const problems = error instanceof ShapeError ? error.problems : [{ path: [], message: error.message }];
    for (const problem of problems) {
      const message = problem.message.replace(/^it /, `this entry `);
      this.#problems.push(
        withQuotingAdvice(this.#document, { ...problem, message, path: [...path, ...problem.path] }),
      );
    }
  }

  #absolute(path: string): string {
    return resolve(dirname(this.#document.file), path);
  }

  #driver(entry: unknown, path: Path): Board['drivers'][number] {
    const checked = checkShape(driverSchema, entry);
    const { module, ...given } = typeof checked === 'string' ? { module: checked } : checked;
    return { module, place: this.#document.placeOf(path), options: this.#options(given) };
  }

  #options(checked: v.InferOutput<typeof driverOptionsSchema>): DriverOptions {
    // SAFETY: YAML and JSON have no `undefined`, which is all that the schema allows beyond the type.
    const options = checked as DriverOptions;
    const { permissions } = options;
    const absolute = (paths: readonly string[] | undefined) =>
      paths?.map((each) => (each === '*' ? each : this.#absolute(each)));
    return {
      ...options,
      from: this.#absolute(options.from ?? '.'),
      ...(permissions && {
        permissions: { ...permissions, read: absolute(permissions.read), write: absolute(permissions.write) },
      }),
    };
  }

  #device(written: unknown, path: Path): Declared {
    const { entry, problems } = asMeant(this.#document, path, checkShape(anyDevice, written));
    this.#problems.push(...problems);
    // SAFETY: `anyDevice` allows only the buses that have a schema.
    const checked: Record<string, unknown> = checkShape(deviceSchemas.get(String(entry.bus))!, entry);
    if (checked.bus === 'usb' && !checked.parent) checkShape(ownUsbIds, entry);
    if (
      checked.bus === 'tty' &&
      typeof checked.path === 'string' &&
      !/^(?:COM\d+$|\\\\)/i.test(checked.path)
    ) {
      checked.path = this.#absolute(checked.path);
    }
    const given = Object.entries(checked).filter(([key, value]) => key in entry && value !== null);
    // SAFETY: the schema has the keys of a spec, and those left empty are dropped.
    return { spec: Object.fromEntries(given) as DeviceSpec, path };
  }

  async #source(entry: unknown, path: Path): Promise<Board['sources'][number]> {
    const wasComplete = this.#complete;
    this.#complete = false;
    const kind = await sourceKindOf(entry);
    checkShape(kind.schema, entry);
    const spec: Record<string, unknown> = { ...Object(entry) };
    if (spec.type === 'simulated') spec.root ??= '.';
    for (const key of ['file', 'root']) {
      if (typeof spec[key] === 'string') spec[key] = this.#absolute(spec[key]);
    }
    const { file } = spec;
    // A pipe can be read only once, so that is left to the source.
    if (kind.read && typeof file === 'string' && !(await stat(file).catch(() => undefined))?.isFIFO()) {
      for (const device of await kind.read(file)) this.#saved.push({ spec: device, path });
      this.#complete = wasComplete;
    }
    // SAFETY: it passed the schema of its kind.
    return { spec: spec as SourceSpec, place: this.#document.placeOf(path) };
  }

  async #autoload(entry: unknown): Promise<Board['autoload']> {
    if (entry === undefined) return undefined;
    const autoload = checkShape(autoloadSchema, entry);
    const {
      folder: named,
      unloadIdle = false,
      ...given
    } = typeof autoload === 'string' ? { folder: autoload } : autoload;
    const folder = this.#absolute(named);
    if (!(await stat(folder).catch(() => undefined))?.isDirectory())
      throw new InputError(`${folder}: no such folder`);
    return {
      spec: { ...this.#options(given), folder, unloadIdle },
      place: this.#document.placeOf(['autoload']),
    };
  }
}
