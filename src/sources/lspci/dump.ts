/** The text that `lspci -x` prints. */
import { InputError } from '../../base/errors.ts';
import { hex } from '../../buses/ids.ts';
import { quoted } from '../../input/shape.ts';
import { outputLines } from '../../input/text.ts';

export interface DumpedFunction {
  /** `DDDD:BB:DD.F` */
  readonly address: string;
  readonly config: Uint8Array;
  /** By BAR. Configuration space does not hold them, but `lspci -vv` prints them. */
  readonly regionSizes: ReadonlyMap<number, number>;
}

/** A function whose lines are still being read. */
interface Draft {
  readonly address: string;
  readonly line: number;
  /** The heading's indentation: a pasted dump may be indented as a whole. */
  readonly margin: number;
  readonly rows: Map<number, { readonly bytes: Uint8Array; readonly line: number }>;
  readonly regionSizes: Map<number, number>;
  /** The first indented line's indentation: capabilities have deeper `Region` lines of their own. */
  indent?: string;
}

const HEADER_BYTES = 64;
const CONFIG_BYTES = 4096;
const ROW_BYTES = 16;
const MAX_FUNCTIONS = 65_536;

/** `lspci -PP` puts the path of bridges before the address. */
const HEADING = /^(?:([0-9a-f]{4,8}):)?(?:[0-9a-f:.]+\/){0,255}([0-9a-f]{2}:[01][0-9a-f]\.[0-7])(?:\s|$)/i;
const ROW = /^([0-9a-f]{2,4}):(?:\s+(.*))?$/i;
const REGION = /^Region ([0-5]): .*\[size=(\d+)([KMGT]?)\]/;

type Refuse = (line: number, cause: string) => InputError;

export function parseDump(text: string, file: string): DumpedFunction[] {
  const refuse: Refuse = (line, cause) => new InputError(`${file}:${line}: ${cause}`);
  const drafts = new Map<string, Draft>();
  let draft: Draft | undefined;
  for (const [index, raw] of outputLines(text, file).entries()) {
    const [line, content] = [index + 1, raw.trim()];
    const margin = raw.length - raw.trimStart().length;
    const heading = HEADING.exec(content);
    // What `-vv` prints under a heading may begin with a word that looks like an offset, such as `ECC:`.
    const isProse = draft && margin > draft.margin && !/^\w+:(?:\s+\w\w){16}$/.test(content);
    const row = isProse ? null : ROW.exec(content);
    if (heading) {
      const address = `${heading[1] ?? '0000'}:${heading[2]}`.toLowerCase();
      const earlier = drafts.get(address);
      if (earlier) throw refuse(line, `${address} is already on line ${earlier.line}`);
      if (drafts.size === MAX_FUNCTIONS) throw refuse(line, `past the limit of ${MAX_FUNCTIONS} functions`);
      draft = { address, line, margin, rows: new Map(), regionSizes: new Map() };
      drafts.set(address, draft);
    } else if (row) {
      if (!draft) throw refuse(line, "bytes before any heading such as '00:1f.2 SATA controller'");
      addRow(draft, Number.parseInt(row[1] ?? '', 16), row[2] ?? '', line, refuse);
    } else if (draft && content) {
      noteRegion(draft, raw.slice(0, margin), content);
    }
  }
  if (drafts.size === 0) throw refuse(1, "no PCI function in this file; save the output of 'lspci -x'");
  return [...drafts.values()].map((each) => finish(each, refuse));
}

function addRow(draft: Draft, offset: number, text: string, line: number, refuse: Refuse): void {
  const words = text.split(/\s+/, CONFIG_BYTES + 1);
  const bad = words.find((word) => !/^[0-9a-f]{2}$/i.test(word));
  if (bad !== undefined) throw refuse(line, `expected a byte as two hexadecimal digits, not ${quoted(bad)}`);
  if (offset + words.length > CONFIG_BYTES)
    throw refuse(line, `bytes past the ${CONFIG_BYTES} of configuration space`);
  if (draft.rows.has(offset)) {
    throw refuse(
      line,
      `${draft.address} already has bytes at this offset; is a heading missing or mistyped?`,
    );
  }
  draft.rows.set(offset, { bytes: Buffer.from(words.join(''), 'hex'), line });
}

function noteRegion(draft: Draft, indent: string, content: string): void {
  draft.indent ??= indent;
  const [, bar, count, unit] = REGION.exec(content) ?? [];
  if (bar === undefined || indent !== draft.indent) return;
  draft.regionSizes.set(Number(bar), Number(count) * 1024 ** ' KMGT'.indexOf(unit || ' '));
}

function finish({ address, line, rows, regionSizes }: Draft, refuse: Refuse): DumpedFunction {
  const sorted = [...rows].sort(([a], [b]) => a - b).map(([offset, row]) => ({ offset, ...row }));
  const last = sorted.at(-1);
  if (!last) throw refuse(line, `${address} has no configuration bytes; save the output of 'lspci -x'`);
  const end = Math.max(...sorted.map(({ offset, bytes }) => offset + bytes.length));
  if (end < HEADER_BYTES || end % ROW_BYTES !== 0) {
    throw refuse(last.line, `${address} stops after ${end} bytes; the dump is truncated`);
  }
  const config = new Uint8Array(end).fill(0xff);
  for (const [index, { offset, bytes }] of sorted.entries()) {
    // A gap reads as 0xff. In the header that would make up IDs, so there it is refused.
    const before = sorted[index - 1];
    const gap = before ? before.offset + before.bytes.length : 0;
    if (gap < offset && gap < HEADER_BYTES) {
      if (before && gap % ROW_BYTES !== 0)
        throw refuse(before.line, `only ${before.bytes.length} bytes on this line, of ${ROW_BYTES}`);
      throw refuse(line, `${address} lacks the line '${hex(gap, 2)}:' of its header`);
    }
    config.set(bytes, offset);
  }
  return { address, config, regionSizes };
}
