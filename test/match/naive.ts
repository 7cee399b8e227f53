/** The alias rule, written for plainness and with no code of the index. */
import fc from 'fast-check';

const bytesOf = (text: string) => Buffer.from(text).toString('latin1');
const normalise = (text: string) => text.replace(/\[[^\]]*\]|-/g, (part) => (part === '-' ? '_' : part));

/** Pieces of patterns, each with the bytes that it matches, one test for each byte. */
const sets: Record<string, RegExp> = {
  '?': /[^]/,
  '[ab]': /[ab]/,
  '[a-c]': /[a-c]/,
  '[!a]': /[^a]/,
  '[^b_]': /[^b_]/,
  '[a-]': /[-a]/,
  '[]a]': /[\]a]/,
  '[!]]': /[^\]]/,
  '[*?]': /[*?]/,
  '[[]': /\[/,
  '[c-a]': /$^/,
  '[\\]_]': /[\]_]/,
  '[[:upper:]0-9]': /[A-Z0-9]/,
  '[[=a=][.b.]]': /[ab]/,
  '\\*': /\*/,
  '\\?': /\?/,
  '\\\\': /\\/,
  '\\a': /a/,
  '\\-': /_/,
};

export const pattern = fc.array(
  fc.oneof(
    { weight: 6, arbitrary: fc.constantFrom('a', 'b') },
    { weight: 4, arbitrary: fc.constant('*') },
    { weight: 1, arbitrary: fc.constantFrom('?', '-', '_', 'A', '/', '.', 'é') },
    { weight: 2, arbitrary: fc.constantFrom(...Object.keys(sets)) },
  ),
  { maxLength: 6 },
);

export const query = fc.string({
  unit: fc.oneof(
    { weight: 8, arbitrary: fc.constantFrom('a', 'b') },
    { weight: 2, arbitrary: fc.constantFrom(...'c-_A1*?\\/.é[]'.split(''), '[-]', '[a]') },
  ),
  maxLength: 7,
});

function matches(steps: (RegExp | string)[], text: string): boolean {
  const [step, ...rest] = steps;
  if (step === undefined) return text === '';
  if (step === '*') return matches(rest, text) || (text !== '' && matches(steps, text.slice(1)));
  if (text === '') return false;
  return (typeof step === 'string' ? step === text[0] : step.test(text[0])) && matches(rest, text.slice(1));
}

export function naiveLookup(table: Iterable<[module: string, pieces: string[]]>, modalias: string): string[] {
  if (/[[\]]/.test(modalias.replace(/\[[^\]]*\]/g, ''))) return [];
  const text = bytesOf(normalise(modalias));
  const stepsOf = (pieces: string[]) =>
    pieces.flatMap((piece) => sets[piece] ?? bytesOf(normalise(piece)).split(''));
  const modules = [...table].filter(([, pieces]) => matches(stepsOf(pieces), text)).map(([module]) => module);
  return [...new Set(modules)].sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
}
