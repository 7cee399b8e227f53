/** From places in the code that runs to places in a driver's sources. */
import { SourceMap } from 'node:module';
import { basename, isAbsolute, join, relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isFrame, type Place, parseFrame } from '../../base/stack.ts';
import { packageFolder } from '../../base/worker-file.ts';
import { workingFolder } from '../working-folder.ts';

export interface SourceMapText {
  readonly json: string;
  /** The URL that its paths are relative to. */
  readonly base: string;
}

export interface MappedFile {
  readonly file: string;
  /** Unset where what runs is the source. */
  readonly map?: SourceMapText | undefined;
}

const RUNTIME = [
  ...['dist/src/driver/', 'dist/src/worker/', 'dist/src/transport/', 'dist/workers/'].map(
    (part) => pathToFileURL(join(packageFolder, part)).href,
  ),
  '/comlink/dist/',
  'data:text/javascript,',
  'node:async_hooks',
  'node:internal/async_local_storage',
  'node:internal/modules/',
  'node:internal/process/task_queues',
];

/** A file as a message names it: from the working folder, if it lies within. */
export function shortPath(file: string): string {
  const short = relative(workingFolder(), file);
  return short.startsWith('..') || isAbsolute(short) ? file : short;
}

/** How a message about a driver begins: its name, and the file, line and column where those are known. */
export function placeIn(label: string, entry: string, place: Place | undefined): string {
  if (!place) return label;
  const named = place.file === entry && basename(label) === basename(entry);
  return `${named ? label : `${label}: ${shortPath(place.file)}`}:${place.line}:${place.column}`;
}

export function placeAt(file: string, code: string, offset: number): Place {
  const lines = code.slice(0, offset).split('\n');
  return { file, line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
}

/** A place in the code that runs, as a stack gives it and `mapText` takes it. */
export const positionOf = ({ file, line, column }: Place) => `${pathToFileURL(file).href}:${line}:${column}`;

export function pathOf(pathOrUrl: string): string {
  try {
    return pathOrUrl.startsWith('file:') ? fileURLToPath(pathOrUrl) : pathOrUrl;
  } catch {
    return pathOrUrl;
  }
}

/** Returns `undefined` for a broken map, which is no reason to refuse the file. */
function parseMap({ json, base }: SourceMapText): { map: SourceMap; files: string[] } | undefined {
  try {
    const payload = JSON.parse(json);
    const root = payload.sourceRoot ? String(payload.sourceRoot).replace(/\/?$/, '/') : '';
    const files = payload.sources.map((source: string) => pathOf(new URL(root + source, base).href));
    return { map: new SourceMap({ ...payload, sources: files }), files };
  } catch {
    return undefined;
  }
}

export class Sources {
  /** By path. */
  readonly #files: ReadonlyMap<string, MappedFile>;
  /** Node names CommonJS by its path, which unlike a URL has no start that can be searched for. */
  readonly #mappedPaths: readonly string[];
  readonly #maps = new Map<string, ReturnType<typeof parseMap>>();
  #sources: ReadonlySet<string> | undefined;

  constructor(files: Iterable<MappedFile & { readonly verbatim: boolean }>) {
    const all = [...files];
    this.#files = new Map(all.map((it) => [it.file, it]));
    this.#mappedPaths = all.filter(({ map, verbatim }) => map && verbatim).map(({ file }) => file);
  }

  /** The place in the source. `undefined` outside the driver's own files, and in code that a compiler added. */
  locate({ file, line, column }: Place): Place | undefined {
    if (!this.#files.has(file)) return undefined;
    const found = this.#mapOf(file)?.map.findEntry(line - 1, column - 1);
    if (!found) return { file, line, column };
    if (!('originalSource' in found) || !found.originalSource || found.generatedLine !== line - 1)
      return undefined;
    return { file: found.originalSource, line: found.originalLine + 1, column: found.originalColumn + 1 };
  }

  /** Whether a stack that has been mapped names one of the driver's own files by this path. */
  readonly isSource = (file: string): boolean => {
    this.#sources ??= new Set([...this.#files.keys()].flatMap((own) => this.#mapOf(own)?.files ?? own));
    return this.#sources.has(file);
  };

  /** Whether a line of a stack that has not been mapped lies in one of the driver's own files. */
  isOwnFrame(text: string): boolean {
    return this.#files.has(pathOf(parseFrame(text)?.place.file ?? ''));
  }

  /** Maps every place that `text` quotes. Each stretch between two places is searched once, so the time is linear. */
  mapText(text: string): string {
    let [mapped, from] = ['', 0];
    for (const { 0: position, 1: line, 2: column, index } of text.matchAll(/:(\d+):(\d+)/g)) {
      const before = text.slice(from, index);
      const url = before.slice(Math.max(0, before.lastIndexOf('file://')));
      const name = /^file:\/\/\S+$/.test(url) ? url : this.#mappedPaths.find((path) => before.endsWith(path));
      const place = name && this.locate({ file: pathOf(name), line: Number(line), column: Number(column) });
      mapped += place
        ? `${before.slice(0, -name.length)}${place.file}:${place.line}:${place.column}`
        : before + position;
      from = index + position.length;
    }
    return mapped + text.slice(from);
  }

  /** Maps a stack, and leaves out the frames by which the runtime called the driver. */
  readonly mapStack = (stack: string): string => {
    const lines = stack.split('\n');
    const isRuntime = (line: string) => isFrame(line) && RUNTIME.some((part) => line.includes(part));
    const outermost = lines.findLastIndex((line) => this.isOwnFrame(line));
    const called = lines.findIndex((line, index) => index > outermost && isRuntime(line));
    const kept = outermost >= 0 && called >= 0 ? lines.slice(0, called) : lines;
    return this.mapText(kept.filter((line) => !isRuntime(line)).join('\n'));
  };

  #mapOf(file: string): ReturnType<typeof parseMap> {
    const text = this.#files.get(file)?.map;
    if (text && !this.#maps.has(file)) this.#maps.set(file, parseMap(text));
    return this.#maps.get(file);
  }
}
