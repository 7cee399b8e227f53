/**
 * The index of a folder: a `modules.alias`, with what that format has no room for in a comment before each
 * driver's aliases. Other tools read the aliases; loading on demand reads the comments.
 */
import { isDeepStrictEqual } from 'node:util';
import { deserialize, serialize } from 'node:v8';
import * as v from 'valibot';
import type { Fields } from '../base/device-types.ts';
import { InputError } from '../base/errors.ts';
import { printableJson } from '../base/printable.ts';
import { forEachAlias } from '../match/alias-file.ts';
import { compileOrExplain } from '../match/table.ts';

export const INDEX_NAME = 'modules.alias';
const FORMAT = 1;
const HEADER = /^# Written by drivercore depmod, format (\d+)\b/m;
const RECORD = '# driver ';

/** What a driver declared, and which sources said so. */
export interface DriverRecord {
  readonly entry: string;
  readonly name: string;
  readonly bus: string;
  readonly idTable?: readonly Fields[] | undefined;
  /** Relative to the folder. */
  readonly files: readonly string[];
  /** Of the content of `files`, so that an index outlives a copy or a checkout. */
  readonly sha256: string;
}

export type IndexFile =
  | { readonly kind: 'ours'; readonly records: ReadonlyMap<string, DriverRecord> }
  /** Aliases alone, written by hand or by another tool: the patterns of each module. */
  | { readonly kind: 'plain'; readonly modules: ReadonlyMap<string, readonly string[]> };

const tableSchema = v.array(v.record(v.string(), v.unknown()));
const recordSchema = v.object({
  entry: v.string(),
  name: v.string(),
  bus: v.string(),
  idTable: v.optional(
    v.pipe(
      v.unknown(),
      v.transform((table) => (typeof table === 'string' ? deserialize(Buffer.from(table, 'base64')) : table)),
      tableSchema,
    ),
  ),
  files: v.array(v.string()),
  sha256: v.string(),
});

/** As JSON where that loses nothing. A bus of the host's own may have a BigInt or a RegExp in its IDs. */
function storedTable(idTable: DriverRecord['idTable']): unknown {
  try {
    if (!idTable || isDeepStrictEqual(JSON.parse(JSON.stringify(idTable)), idTable)) return idTable;
  } catch {
    // JSON refuses a BigInt.
  }
  return serialize(idTable).toString('base64');
}

/** In a module's name `-` is `_`, as in Linux. */
export const moduleKey = (name: string) => name.replaceAll('-', '_');

export function formatIndex(
  drivers: readonly { record: DriverRecord; aliases: readonly string[] }[],
): string {
  const lines = [
    `# Written by drivercore depmod, format ${FORMAT}. Run it again instead of editing this file.`,
  ];
  for (const { record, aliases } of drivers) {
    const { entry, name, bus, idTable, files, sha256 } = record;
    lines.push(RECORD + printableJson({ entry, name, bus, idTable: storedTable(idTable), files, sha256 }));
    for (const pattern of aliases) lines.push(`alias ${pattern} ${name.replace(/\s/g, '_')}`);
  }
  return `${lines.join('\n')}\n`;
}

/** Throws an `InputError` for a file that cannot be used at all. */
export function parseIndex(text: string, file: string): IndexFile {
  const format = HEADER.exec(text)?.[1];
  if (format === undefined) {
    const modules = new Map<string, string[]>();
    forEachAlias(text, file, (pattern, module) => {
      compileOrExplain(pattern);
      if (!modules.get(moduleKey(module))?.push(pattern)) modules.set(moduleKey(module), [pattern]);
    });
    return { kind: 'plain', modules };
  }
  if (Number(format) > FORMAT) {
    throw new InputError(`${file}: it has format ${format}, and this drivercore reads up to ${FORMAT}`);
  }
  const records = new Map<string, DriverRecord>();
  for (const line of text.split('\n').filter((each) => each.startsWith(RECORD))) {
    try {
      const record = v.parse(recordSchema, JSON.parse(line.slice(RECORD.length)));
      records.set(record.entry, record);
    } catch {
      // A damaged record is a missing one: its driver is read again, and the index reported as out of date.
    }
  }
  return { kind: 'ours', records };
}
