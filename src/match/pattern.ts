/** Compiles an `fnmatch` pattern to tokens: a string with one character for each byte. */
import { InputError } from '../base/errors.ts';
import { ORDINARY } from './tokens.ts';

/** A node stores its length in 22 bits. */
const MAX_TOKEN_BYTES = 2 ** 22 - 1;

/** Printable ASCII without `[`, `\` and `]`: nearly every real pattern. */
const PLAIN = /^[ -Z^-~]*$/;

/** The character classes of the C locale, as pairs of first and last member. */
const NAMED_CLASSES = new Map(
  Object.entries({
    alnum: '09AZaz',
    alpha: 'AZaz',
    blank: '\t\t  ',
    cntrl: '\x00\x1f\x7f\x7f',
    digit: '09',
    graph: '!~',
    lower: 'az',
    print: ' ~',
    punct: '!/:@[`{~',
    space: '\t\r  ',
    upper: 'AZ',
    xdigit: '09AFaf',
  }),
);

/** A named class, an equivalence class or collating symbol of one character, or a character, maybe escaped. */
const SET_MEMBER = /\[:([a-z]*):\]|\[([=.])(.)\2\]|\\?(.)/sy;

class ByteSet {
  readonly #members = new Uint8Array(256);

  addRange(first: number, last: number): void {
    this.#members.fill(1, first, last + 1);
  }

  token(negated: boolean): string {
    const nibbles = new Uint8Array(64).fill(0x40);
    // 0xf8 and above are not UTF-8; some of them stand for other characters.
    for (let byte = 0; byte < 0xf8; byte++) {
      // SAFETY: ORDINARY has 256 bytes, and a quarter of one is below 64.
      const stored = ORDINARY[byte]!;
      if (Boolean(this.#members[byte]) !== negated) nibbles[stored >> 2]! |= 1 << (stored & 3);
    }
    return `[${String.fromCharCode(...nibbles)}`;
  }
}

/** The set whose `[` is at `start`, and where it ends; `undefined` when it is never closed. */
function readSet(text: string, start: number): { token: string; end: number } | undefined {
  const negated = text[start + 1] === '!' || text[start + 1] === '^';
  const first = start + (negated ? 2 : 1);
  const set = new ByteSet();
  let at = first;
  const readMember = () => {
    SET_MEMBER.lastIndex = at;
    const [whole = '', className, , symbol, char] = SET_MEMBER.exec(text) ?? [];
    if (whole === '[' && text[at + 1] === '.') throw new InputError("a '[.' is not of the form '[.x.]'");
    at += whole.length;
    return { className, byte: (symbol ?? char ?? '').charCodeAt(0) };
  };
  while (at < text.length) {
    if (text[at] === ']' && at > first) return { token: set.token(negated), end: at + 1 };
    const { className, byte } = readMember();
    if (className !== undefined) {
      const ranges = NAMED_CLASSES.get(className);
      if (!ranges) throw new InputError(`there is no character class '[:${className}:]'`);
      for (let i = 0; i < ranges.length; i += 2) set.addRange(ranges.charCodeAt(i), ranges.charCodeAt(i + 1));
    } else if (text[at] === '-' && text[at + 1] !== ']') {
      at++;
      set.addRange(byte, readMember().byte);
    } else {
      set.addRange(byte, byte);
    }
  }
  return undefined;
}

function compileInFull(pattern: string): string {
  const text = Buffer.from(pattern).toString('latin1');
  let tokens = '';
  // Between an escaped `[` and its `]`, where a query keeps its dashes too.
  let bracketed = false;
  for (let at = 0; at < text.length && tokens.length <= MAX_TOKEN_BYTES; ) {
    let char = text.charAt(at++);
    if (char === '*' || char === '?') {
      tokens += char;
    } else if (char === '[') {
      const set = readSet(text, at - 1);
      if (!set) throw new InputError("a '[' is never closed");
      tokens += set.token;
      at = set.end;
    } else {
      if (char === '\\') char = text.charAt(at++);
      else if (char === ']' && !bracketed) throw new InputError("a ']' has no '[' before it");
      if (char === '') throw new InputError("it ends in a '\\' that escapes nothing");
      if (char === '[' || char === ']') bracketed = char === '[';
      // SAFETY: `text` holds bytes.
      tokens += char === '-' && !bracketed ? '_' : String.fromCharCode(ORDINARY[char.charCodeAt(0)]!);
    }
  }
  return tokens;
}

/** Throws an `InputError` that gives the cause alone, for the caller to say where. */
export function compilePattern(pattern: string): string {
  let tokens = PLAIN.test(pattern) ? pattern.replaceAll('-', '_') : compileInFull(pattern);
  if (tokens.includes('**')) tokens = tokens.replace(/\*+/g, '*');
  if (tokens.length > MAX_TOKEN_BYTES) throw new InputError('it is too long');
  return tokens;
}
