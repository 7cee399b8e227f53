/** The one place where a user's file becomes text. */
import { createReadStream } from 'node:fs';
import { stripVTControlCharacters } from 'node:util';
import { codeOf, InputError, messageOf } from '../base/errors.ts';

const MAX_TEXT_BYTES = 64 * 2 ** 20;
const MAX_LINES = 2_000_000;
const MAX_LINE_LENGTH = 2_000_000;

const FILE_TROUBLES: Readonly<Record<string, string>> = {
  ENOENT: 'no such file',
  ENOTDIR: 'no such file',
  EISDIR: 'is a folder, not a file',
  EACCES: 'permission denied',
};

function tooLarge(name: string, maxBytes: number): InputError {
  return new InputError(`${name}: larger than the limit of ${maxBytes / 2 ** 20} MB`, { code: 'EFBIG' });
}

export interface TextOptions {
  /** For a format whose data is all ASCII: bytes of a legacy code page become U+FFFD instead of an error. */
  readonly lossy?: boolean;
}

/** Reads a file or a pipe as `decodeText` does, and stops as soon as it passes `maxBytes`. */
export async function readText(
  path: string,
  maxBytes = MAX_TEXT_BYTES,
  options?: TextOptions,
): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of createReadStream(path, { highWaterMark: 2 ** 20 })) {
      size += chunk.length;
      if (size > maxBytes) break;
      chunks.push(chunk);
    }
  } catch (cause) {
    const code = codeOf(cause);
    throw new InputError(`${path}: ${FILE_TROUBLES[code] ?? messageOf(cause)}`, { code, cause });
  }
  if (size > maxBytes) throw tooLarge(path, maxBytes);
  return decodeText(Buffer.concat(chunks), path, options);
}

export function encodingOf(bytes: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const [first, second, third, fourth] = bytes;
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  // Without a byte-order mark, UTF-16 shows in the zero half of each ASCII character.
  if (first && second === 0 && third && fourth === 0) return 'utf-16le';
  if (first === 0 && second && third === 0 && fourth) return 'utf-16be';
  return 'utf-8';
}

/** The lines of a command's saved output, without the codes that coloured them. */
export function outputLines(text: string, file: string): string[] {
  const lines = text.split('\n', MAX_LINES + 1);
  if (lines.length > MAX_LINES)
    throw new InputError(`${file}:${lines.length}: past the limit of ${MAX_LINES} lines`);
  return lines.map((line, index) => {
    if (line.length > MAX_LINE_LENGTH)
      throw new InputError(`${file}:${index + 1}: longer than the limit of ${MAX_LINE_LENGTH} characters`);
    return line.includes('\x1b') ? stripVTControlCharacters(line) : line;
  });
}

/** The 1-based line on which `offset` lies. */
export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = text.indexOf('\n'); at >= 0 && at < offset; at = text.indexOf('\n', at + 1)) line++;
  return line;
}

/** UTF-8 or UTF-16 as text with `\n` line ends and no byte-order mark. `name` is for error messages. */
export function decodeText(bytes: Uint8Array, name: string, { lossy }: TextOptions = {}): string {
  if (bytes.length > MAX_TEXT_BYTES) throw tooLarge(name, MAX_TEXT_BYTES);
  const encoding = encodingOf(bytes);
  // Joined files carry a mark at the start of each part.
  const text = new TextDecoder(encoding)
    .decode(bytes)
    .replace(/\r+\n|\r+/g, (ends) => (ends.endsWith('\n') ? '\n' : '\n'.repeat(ends.length)))
    .replace(/^\uFEFF+/gm, '');
  const zero = text.indexOf('\0');
  if (zero >= 0) {
    throw new InputError(`${name}:${lineAt(text, zero)}: a zero byte; this is not UTF-8 or UTF-16 text`);
  }
  const replaced = text.indexOf('\uFFFD');
  if (replaced >= 0 && !lossy && !decodes(bytes, encoding)) {
    const place = `${name}:${lineAt(text, replaced)}`;
    throw new InputError(`${place}: not valid ${encoding.toUpperCase()}; save the file as UTF-8`);
  }
  return text;
}

function decodes(bytes: Uint8Array, encoding: string): boolean {
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}
