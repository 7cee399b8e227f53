import { InputError, messageOf } from '../base/errors.ts';
import { isMapping } from '../base/mapping.ts';
import { checkShape, ShapeError } from '../input/shape.ts';
import { lineAt, readText } from '../input/text.ts';
import { BenchResult, FORMAT, VERSION } from './result.ts';

function parse(text: string, path: string): unknown {
  if (text.trim() === '') throw new InputError(`${path}: the file is empty`);
  // `npm run bench -- --json > FILE` puts npm's own two lines first. Blanking them keeps the line numbers.
  const json = text.replace(/^(?:(?:> .*)?\n)+/, (banner) => banner.replace(/.+/g, ''));
  try {
    return JSON.parse(json);
  } catch (cause) {
    const position = /at position (\d+)/.exec(messageOf(cause))?.[1];
    const place = position === undefined ? path : `${path}:${lineAt(json, Number(position))}`;
    const reason = messageOf(cause).replace(/ in JSON at position.*|, (?:\.\.\.)?".*/s, '');
    throw new InputError(`${place}: not the JSON that 'bench --json' prints: ${reason}`, { cause });
  }
}

/** Reads what `--json` printed, in this release or an earlier one. */
export async function readResult(path: string): Promise<BenchResult> {
  const data = parse(await readText(path), path);
  if (!isMapping(data) || data.format !== FORMAT) {
    throw new InputError(`${path}: not a result of 'bench --json': its "format" is not "${FORMAT}"`);
  }
  if (typeof data.version === 'number' && data.version > VERSION) {
    throw new InputError(
      `${path}: format version ${data.version} needs a newer drivercore; this one reads ${VERSION}`,
    );
  }
  try {
    return checkShape(BenchResult, data);
  } catch (error) {
    const [first] = error instanceof ShapeError ? error.problems : [];
    throw first ? new InputError(`${path}: at ${first.path.join('.')}: ${first.message}`) : error;
  }
}
