/** The drivers of a folder: from its index where that is still true, and from the drivers themselves where not. */
import { createHash } from 'node:crypto';
import { readFile, realpath, stat } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join, relative, resolve, sep } from 'node:path';
import { codeOf, DriverError, InputError, messageOf } from '../base/errors.ts';
import type { DriverModule, Manifest } from '../core/driver-interface.ts';
import { readText } from '../input/text.ts';
import { type Found, findDrivers } from './find.ts';
import { type DriverRecord, INDEX_NAME, type IndexFile, moduleKey, parseIndex } from './index-file.ts';
import { matchedFields, TableReader } from './read-table.ts';

/** Whatever can give a module a default export. A file without it is never run: it may be a host program. */
const MAY_EXPORT = /\bexport\s*(?:default\b|=|\{[^}]*\bdefault\b)|\bexports\b/;
/** A copy or a checkout writes the index and its drivers in no order, but at about the same time. */
const SAME_TIME_MS = 2000;
const OPEN_FILES = 32;
/** A worker costs ten times the rest of a read. Where there are more drivers than this, so many share one. */
const DRIVERS_PER_WORKER = 50;

/** A driver that a plain index lists. Its name and bus are unknown until it is loaded. */
export interface AliasedDriver {
  readonly entry: string;
  readonly patterns: readonly string[];
}

export interface ScanOptions {
  readonly folder: string;
  /** `any` index is believed, only one that depmod wrote, or `none`. */
  readonly trust: 'any' | 'ours' | 'none';
  open(entry: string): Promise<DriverModule>;
  /** Throws to refuse what a driver declares. */
  check(manifest: Manifest): void;
  /** Once it is true, no further driver is read. */
  stopped?(): boolean;
  progress?(entry: string, total: number): void;
}

export interface Scan {
  readonly drivers: readonly (DriverRecord | AliasedDriver)[];
  readonly failures: readonly { readonly entry: string; readonly error: DriverError }[];
  /** Whether there is an index, or why it is of no use. */
  readonly index: 'used' | 'missing' | InputError;
  /** The drivers that had to be read, and those that the index has and the folder has not. */
  readonly stale: readonly string[];
}

async function fingerprint(folder: string, files: readonly string[]): Promise<string> {
  const hash = createHash('sha256');
  for (const file of files) {
    const content = await readFile(resolve(folder, file)).catch(() => undefined);
    hash.update(`${content?.length ?? 'missing'}\n`).update(content ?? '');
  }
  return hash.digest('hex');
}

async function readIndex({ folder, trust }: ScanOptions): Promise<IndexFile | InputError | undefined> {
  if (trust === 'none') return undefined;
  const file = join(folder, INDEX_NAME);
  try {
    const index = parseIndex(await readText(file), file);
    return index.kind === 'ours' || trust === 'any' ? index : undefined;
  } catch (error) {
    if (error instanceof InputError) return error.code === 'ENOENT' ? undefined : error;
    throw error;
  }
}

async function recall(folder: string, index: IndexFile, { entry, stem, file }: Found) {
  if (index.kind === 'ours') {
    const record = index.records.get(entry);
    return record && record.sha256 === (await fingerprint(folder, record.files)) ? record : undefined;
  }
  const patterns = index.modules.get(moduleKey(stem));
  if (!patterns) return undefined;
  const [source, written] = await Promise.all([stat(file), stat(join(folder, INDEX_NAME))]);
  return source.mtimeMs <= written.mtimeMs + SAME_TIME_MS ? { entry, patterns } : undefined;
}

async function read(
  options: ScanOptions,
  folder: string,
  reader: TableReader,
  { entry, file }: Found,
): Promise<DriverRecord> {
  if (
    !file.endsWith('package.json') &&
    !MAY_EXPORT.test((await readFile(file, 'latin1')).replaceAll('\0', ''))
  ) {
    throw new InputError("it has no default export; if it is no driver, start its name with '_'");
  }
  const started = Date.now();
  const module = await options.open(entry);
  const paths = await Promise.all([file, ...module.files].map((path) => realpath(path).catch(() => path)));
  // The file as it was found too: a link to it may be pointed elsewhere.
  const files = [
    ...new Set([file, ...paths].map((path) => relative(folder, path).replaceAll(sep, '/'))),
  ].sort();
  const manifest = await reader.read(module);
  options.check(manifest);
  const sha256 = await fingerprint(folder, files);
  // A file saved since it was read would give the old table the new hash, for good.
  const times = await Promise.all(paths.map(async (path) => (await stat(path)).ctimeMs));
  const wasSaved = times.some((time) => time > started + 1 && time <= Date.now() + 1);
  const { name, bus, idTable } = manifest;
  return { entry, name, bus, idTable: idTable?.map(matchedFields), files, sha256: wasSaved ? '' : sha256 };
}

/** `error`, with the driver named in it once. */
export function aboutDriver(folder: string, entry: string, error: unknown): DriverError {
  const label = entry.startsWith('./') ? join(folder, entry) : entry;
  const message = messageOf(error);
  const cause = message.startsWith(`${entry}:`) ? message.slice(entry.length) : `: ${message}`;
  return new DriverError(codeOf(error), message.includes(label) ? message : label + cause, { cause: error });
}

export async function scanFolder(options: ScanOptions): Promise<Scan> {
  // If there is no such folder, `findDrivers` says so.
  const folder = await realpath(options.folder).catch(() => options.folder);
  const [found, indexOrError] = await Promise.all([findDrivers(folder), readIndex(options)]);
  const index = indexOrError instanceof InputError ? undefined : indexOrError;

  const drivers = new Map<Found, DriverRecord | AliasedDriver>();
  await inLanes(found, OPEN_FILES, async (queue) => {
    for (const one of queue) {
      const known = index && (await recall(folder, index, one));
      if (known) drivers.set(one, known);
    }
  });
  // Even a file that a driver imports, since it may be a driver too.
  const unread = found.filter((one) => !drivers.has(one));
  const errors = new Map<Found, DriverError>();
  // Half of a read is waiting, for esbuild or for a worker's end.
  await inLanes(unread, Math.min(2 * availableParallelism(), 16), async (queue) => {
    const reader = new TableReader(unread.length > DRIVERS_PER_WORKER ? DRIVERS_PER_WORKER : 1);
    for (const one of queue) {
      if (options.stopped?.()) break;
      options.progress?.(one.entry, unread.length);
      try {
        drivers.set(one, await read(options, folder, reader, one));
      } catch (error) {
        errors.set(one, aboutDriver(folder, one.entry, error));
      }
    }
    await reader.close();
  });

  const present = new Set(found.map((one) => (index?.kind === 'plain' ? moduleKey(one.stem) : one.entry)));
  const listed = index?.kind === 'plain' ? index.modules : index?.records;
  return {
    drivers: found.flatMap((one) => drivers.get(one) ?? []),
    failures: withoutHelpers(folder, found, drivers).flatMap((one) => {
      const error = errors.get(one);
      return error ? [{ entry: one.entry, error }] : [];
    }),
    index: indexOrError instanceof InputError ? indexOrError : index ? 'used' : 'missing',
    stale: [
      ...unread.filter((one) => drivers.has(one)).map(({ entry }) => entry),
      ...[...(listed?.keys() ?? [])].filter((key) => !present.has(key)),
    ],
  };
}

/** Those of `found` that are neither among `drivers` nor imported by one of them. */
function withoutHelpers(
  folder: string,
  found: readonly Found[],
  drivers: ReadonlyMap<Found, DriverRecord | AliasedDriver>,
): Found[] {
  const imported = new Set(
    [...drivers.values()]
      .flatMap((driver) => ('files' in driver ? driver.files : []))
      .map((file) => resolve(folder, file)),
  );
  return found.filter((one) => !drivers.has(one) && !imported.has(one.file));
}

/** Runs `count` lanes at once, all of which draw on one queue of `items`. */
async function inLanes<T>(items: readonly T[], count: number, lane: (queue: Iterable<T>) => Promise<void>) {
  const queue = items.values();
  await Promise.all(Array.from({ length: count }, () => lane(queue)));
}
