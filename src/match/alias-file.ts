/** The `modules.alias` format: `alias PATTERN MODULE` on each line, blank lines and `#` comments. */
import { InputError, messageOf } from '../base/errors.ts';
import { isPrompt } from '../base/prompt.ts';

const ALIAS_LINE = /^\s*alias[ \t]+([^ \t]+)[ \t]+([^ \t]+)(?:[ \t]+#.*|[ \t]*)$/;
const IGNORED_LINE = /^\s*(?:#|$)/;

export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}

function whatIsWrong(line: string): string {
  const fields = line.trim().split(/[ \t]+/);
  if (fields[0] !== 'alias') return `expected 'alias PATTERN MODULE', found ${quote(line)}`;
  if (fields.length === 1) return "the pattern and the module are missing after 'alias'";
  if (fields.length === 2) return `the module is missing after the pattern ${quote(fields[1] ?? '')}`;
  return `expected 'alias PATTERN MODULE', found ${fields.length} fields; write a space in a pattern as '?'`;
}

/** Calls `visit` for each alias. A bad line, or what `visit` throws, is an `InputError` with its place. */
export function forEachAlias(
  text: string,
  file: string | undefined,
  visit: (pattern: string, module: string) => void,
): void {
  let lineNumber = 0;
  try {
    for (const line of text.split(text.includes('\r') ? /\r\n?|\n/ : '\n')) {
      lineNumber++;
      const fields = ALIAS_LINE.exec(line);
      // SAFETY: both groups take part in every match.
      if (fields) visit(fields[1]!, fields[2]!);
      else if (!IGNORED_LINE.test(line) && !isPrompt(line)) throw new InputError(whatIsWrong(line));
    }
  } catch (error) {
    const place = file === undefined ? `line ${lineNumber}` : `${file}:${lineNumber}`;
    throw new InputError(`${place}: ${messageOf(error)}`);
  }
}

/** The modalias on each line of a list. It ends at a tab, so that saved answers can be asked again. */
export function modaliasesIn(lines: readonly string[]): string[] {
  return lines
    .map((line) => (line.includes('\t') ? line.slice(0, line.indexOf('\t')) : line))
    .filter((modalias) => modalias.trim() !== '' && !isPrompt(modalias));
}
