import { compareBytewise } from '../../match/answer.ts';
import { compilePattern } from '../../match/pattern.ts';
import { currentQuery, loadQuery } from '../../match/query.ts';
import { ANY, SET, SET_SIZE, STAR } from '../../match/tokens.ts';

export type Alias = readonly [pattern: string, module: string];

function matches(tokens: Uint8Array): boolean {
  const { bytes, length } = currentQuery;
  let at = 0;
  let afterStar = -1;
  let starEnd = 0;
  for (let position = 0; position < length; ) {
    const token = tokens[at];
    // SAFETY: `position` is within the query, and a set is whole.
    const byte = bytes[position]!;
    if (token === STAR) {
      afterStar = ++at;
      starEnd = position;
    } else if (
      token === SET ? (tokens[at + 1 + (byte >> 2)]! >> (byte & 3)) & 1 : token === byte || token === ANY
    ) {
      at += token === SET ? SET_SIZE : 1;
      position++;
    } else if (afterStar < 0) {
      return false;
    } else {
      at = afterStar;
      position = ++starEnd;
    }
  }
  return at === tokens.length || (at === tokens.length - 1 && tokens[at] === STAR);
}

/** Tries every pattern in turn: the baseline, and the source of answers that owe nothing to the trie. */
export function linearScan(aliases: readonly Alias[]): (modalias: string) => string[] {
  const table = aliases.map(([pattern, module]) => ({
    tokens: Buffer.from(compilePattern(pattern), 'latin1'),
    module,
  }));
  return (modalias) => {
    if (!loadQuery(modalias)) return [];
    const modules = table.filter(({ tokens }) => matches(tokens)).map(({ module }) => module);
    return [...new Set(modules)].sort(compareBytewise);
  };
}
