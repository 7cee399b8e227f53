/** From places in a bundle to places in the driver's sources. */
import { SourceMap } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { BUNDLE_NAME } from '../../driver/wire/protocol.ts';
import { packageFolder } from './locate.ts';

export interface MappedCode {
  /** The source map, as JSON. */
  readonly map: string;
  /** What its paths are relative to. */
  readonly folder: string;
  /** For each file, how many characters were put before its first line. */
  readonly shifts: Readonly<Record<string, number>>;
}

/** Lines and columns count from 1. */
export interface Place {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

const PLACE = new RegExp(`${BUNDLE_NAME}:(\\d+):(\\d+)`, 'g');
const RUNTIME = [
  ...['dist/src/driver/', 'dist/workers/'].map((part) => pathToFileURL(join(packageFolder, part)).href),
  '/comlink/dist/',
  'node:async_hooks',
  'node:internal/async_local_storage',
  'node:internal/modules/',
  'node:internal/process/task_queues',
];

export class Sources {
  readonly #code: MappedCode;
  readonly #located = new Set<string>();
  #map: SourceMap | undefined;

  constructor(code: MappedCode) {
    this.#code = code;
  }

  locate(line: number, column: number): Place | undefined {
    const { map, folder, shifts } = this.#code;
    const found = (this.#map ??= new SourceMap(JSON.parse(map))).findEntry(line - 1, column - 1);
    if (!('originalSource' in found) || found.generatedLine !== line - 1) return undefined;
    const url = new URL(found.originalSource, pathToFileURL(join(folder, '/')));
    const file = url.protocol === 'file:' ? fileURLToPath(url) : found.originalSource;
    this.#located.add(file);
    const shift = found.originalLine === 0 ? (shifts[file] ?? 0) : 0;
    return { file, line: found.originalLine + 1, column: Math.max(1, found.originalColumn + 1 - shift) };
  }

  /** The innermost of the driver's own lines in a stack that has been mapped. */
  firstPlace(stack: string): Place | undefined {
    for (const [, file = '', line, column] of stack.matchAll(
      /^ {4}at (?:async )?(?:.*? \()?(.+):(\d+):(\d+)\)?$/gm,
    )) {
      if (this.#located.has(file)) return { file, line: Number(line), column: Number(column) };
    }
    return undefined;
  }

  /** Any text that may quote a stack. */
  mapText(text: string): string {
    if (!text.includes(BUNDLE_NAME)) return text;
    return text.replace(PLACE, (whole, line: string, column: string) => {
      const place = this.locate(Number(line), Number(column));
      return place ? `${place.file}:${place.line}:${place.column}` : whole;
    });
  }

  /** Also leaves out the frames by which the runtime called the driver. */
  readonly mapStack = (stack: string): string => {
    const lines = stack.split('\n');
    const isFrame = (line: string) => line.startsWith('    at ');
    const isRuntime = (line: string) => isFrame(line) && RUNTIME.some((part) => line.includes(part));
    const outermost = lines.findLastIndex((line) => line.includes(BUNDLE_NAME));
    const called = lines.findIndex((line, index) => index > outermost && isRuntime(line));
    const kept = outermost >= 0 && called >= 0 ? lines.slice(0, called) : lines;
    return this.mapText(kept.filter((line) => !isRuntime(line)).join('\n'));
  };
}
