/** Guesses arguments for an op that `--call` gives none for. */
import { jsonText } from '../../input/json.ts';

/** The kinds of argument list, in the order in which they are tried. */
export const GUESSES = ['named', 'numbers', 'bytes', 'text', 'lists'] as const;

const BYTES = 64;

function guessOf(parameter: string, kind: string): unknown {
  if (parameter === '{}') return {};
  const is = (wanted: string, names: RegExp) =>
    kind === wanted || (kind === 'named' && names.test(parameter));
  // All ones, which in a network frame is the broadcast address.
  if (is('bytes', /frame|packet|buf|bytes|data$|payload|chunk/i)) return new Uint8Array(BYTES).fill(0xff);
  if (is('text', /text|name|key|str|message|msg|label|line|command|cmd/i)) return 'a';
  if (parameter === '[]' || is('lists', /list|items|values|array/i)) return [1];
  if (is('objects', /options|opts|config|settings/i)) return {};
  return is('flags', /^(on|enabled?|flag)$/i) ? true : 1;
}

/** The kind of argument list that has `word` first, and then what the parameters' names suggest. */
export const startingWith = (word: string) => `is-${word}`;

export function guessArguments(parameters: readonly string[], kind: string): unknown[] {
  const [, word] = /^is-(.+)/.exec(kind) ?? [];
  if (word === undefined) return parameters.map((parameter) => guessOf(parameter, kind));
  return [word, ...guessArguments(parameters.slice(1), 'named')];
}

export function describeArguments(args: readonly unknown[]): string {
  const text = (value: unknown) => (value instanceof Uint8Array ? `${value.length} bytes` : jsonText(value));
  return args.map(text).join(', ');
}
