/** Text from a driver or a device, made unable to move a terminal's cursor or to forge a line. */

// Control characters, line separators, and the marks that reorder text.
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

function hex(character: string, digits: number): string {
  return character.charCodeAt(0).toString(16).padStart(digits, '0');
}

function escaped(character: string): string {
  if (character === '\n') return '\\n';
  return character <= '\xff' ? `\\x${hex(character, 2)}` : `\\u${hex(character, 4)}`;
}

/** For one line. */
export function printable(text: string): string {
  return text.replace(UNSAFE, escaped);
}

/** Keeps line ends and tabs. */
export function printableLines(text: string): string {
  return text.replace(UNSAFE, (found) => (found === '\n' || found === '\t' ? found : escaped(found)));
}

function withBigints(_: string, value: unknown): unknown {
  return typeof value === 'bigint' ? { $bigint: String(value) } : value;
}

/** `JSON.stringify`, which by itself lets C1 controls and reordering marks through, and throws on a bigint. */
export function printableJson(value: unknown, indent?: number): string {
  const json = JSON.stringify(value, withBigints, indent);
  return json.replace(UNSAFE, (found) => (found === '\n' ? found : `\\u${hex(found, 4)}`));
}
