import fc from 'fast-check';
import { expect } from 'vitest';
import { InputError } from '../../src/base/errors.ts';

const crlf = (text: string) => text.replaceAll('\n', '\r\n');

/** The ways in which editors and shells save the same text. */
export const savings: Record<string, (text: string) => string | Uint8Array> = {
  'a byte-order mark': (text) => `\uFEFF${text}`,
  CRLF: crlf,
  'no final newline': (text) => text.trimEnd(),
  'UTF-16 from PowerShell': (text) => Buffer.from(`\uFEFF${crlf(text)}`, 'utf16le'),
  'UTF-16 without a mark': (text) => Buffer.from(text, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'a prompt above it': (text) => `me@host:~/lab$ cat saved\n${text}`,
  'a prompt below it': (text) => `${text.trimEnd()}\nme@host:~/lab$ `,
  'a Markdown fence': (text) => `\`\`\`text\n${text.trimEnd()}\n\`\`\`\n`,
  'spaces at the ends of lines': (text) => text.replaceAll('\n', '  \n'),
  "root's prompt above it": (text) => `[root@host ~]# cat saved\n${text}`,
};

/** `text` with a few stretches cut out, or replaced by `pieces` or by anything. */
export function damaged(text: string, pieces: string[]): fc.Arbitrary<string> {
  const filling = fc.oneof(fc.constantFrom('', '\n', ...pieces), fc.string({ unit: 'binary', maxLength: 3 }));
  const edit = fc.tuple(fc.noBias(fc.nat(text.length)), fc.nat(12), filling);
  return fc
    .array(edit, { minLength: 1, maxLength: 3 })
    .map((edits) =>
      edits.reduce((now, [at, cut, put]) => now.slice(0, at) + put + now.slice(at + cut), text),
    );
}

export function expectPlacedRefusal(error: unknown, file: string): void {
  if (!(error instanceof InputError)) throw error;
  expect(error.message.slice(0, file.length + 2).replace(/\d$/, 'N')).toBe(`${file}:N`);
}
