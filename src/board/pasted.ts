/** What comes along with a board that was copied from a terminal or a web page. */
import { isPrompt } from '../base/prompt.ts';

/** A no-break space where a line's layout needs a space. YAML would take it for part of a key or value. */
export const NO_BREAK_LAYOUT = /^[ -]*(?:\w+:|\w+(?=\u00a0+:))?\u00a0/m;

function isWrapping(line: string): boolean {
  return /^```\w*\s*$/.test(line) || (isPrompt(line) && !/^(?:["'{]|[\w-]+:\s)/.test(line));
}

/** Blanks a prompt or a Markdown fence on the first and last line, and JSON's `//` lines. No line moves. */
export function withoutWrapping(text: string): string {
  const lines = text.split('\n');
  for (const index of [lines.findIndex((line) => line.trim()), lines.findLastIndex((line) => line.trim())]) {
    if (isWrapping(lines[index] ?? '')) lines[index] = '';
  }
  const uncommented = lines.map((line) => (line.trimStart().startsWith('//') ? '' : line)).join('\n');
  return /^\s*\{\s*"/.test(uncommented) ? uncommented : lines.join('\n');
}
