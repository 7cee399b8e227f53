import { writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { InputError } from '../../base/errors.ts';
import { Random } from '../../base/random.ts';
import { readText } from '../../input/text.ts';
import { forEachAlias, modaliasesIn, quote } from '../../match/alias-file.ts';
import { AliasIndex } from '../../match/index.ts';
import { count } from '../format.ts';
import { type Context, check } from '../suite.ts';
import { generateAliases, generateQueries } from './generate.ts';
import { type Alias, linearScan } from './linear-scan.ts';

export interface Workload {
  /** The aliases as clean UTF-8, however the user's file was saved. */
  readonly file: string;
  readonly aliases: readonly Alias[];
  /** Built from `file`, and never changed. */
  readonly index: AliasIndex;
  readonly queries: readonly string[];
  /** `index`'s answer to each query. Contenders are checked against these, and these against a linear scan. */
  readonly answers: readonly (readonly string[])[];
}

export type MatchWork = { readonly workload: Workload } & (
  | { readonly kind: 'lookup' | 'build' | 'size' | 'register' }
  | { readonly kind: 'pool'; readonly threads: number; readonly changesPerSecond: number }
  | { readonly kind: 'hostile'; readonly stars: number }
);

async function queriesOf(context: Context, aliases: readonly Alias[]): Promise<string[]> {
  const patterns = aliases.map(([pattern]) => pattern);
  const queries = context.queries
    ? modaliasesIn((await readText(context.queries)).split('\n'))
    : generateQueries(patterns, new Random(context.seed, 1));
  if (queries.length === 0) throw new InputError(`${context.queries}: it holds no modalias`);
  // As they would come from devices: each a string of its own, not a slice of a file or a chain of pieces.
  return structuredClone(queries);
}

export async function loadWorkload(context: Context): Promise<Workload> {
  const text = context.aliases ? await readText(context.aliases) : generateAliases(new Random(context.seed));
  const index = AliasIndex.parse(text, { file: context.aliases });
  const aliases: Alias[] = [];
  forEachAlias(text, context.aliases, (pattern, module) => aliases.push([pattern, module]));
  if (aliases.length === 0) throw new InputError(`${context.aliases}: it holds no alias`);
  const file = join(context.scratch, 'modules.alias');
  writeFileSync(file, text);

  const queries = await queriesOf(context, aliases);
  const answers = queries.map((query) => index.lookup(query));
  const from = (path: string | undefined) => (path ? `from ${basename(path)}` : 'generated');
  const hits = answers.filter((answer) => answer.length > 0).length;
  context.note(
    `${count(aliases.length, 'pattern')} ${from(context.aliases)}; ` +
      `${count(queries.length, 'look-up')} ${from(context.queries)}, of which ${count(hits, 'hit')}`,
  );
  return { file, aliases, index, queries, answers };
}

/** Checks a contender's answer to query number `at`. */
export function checkAnswer(
  { queries, answers }: Workload,
  at: number,
  answer: readonly string[] = ['?'],
): void {
  const expected = answers[at] ?? [];
  if (answer.length === expected.length && answer.every((module, i) => module === expected[i])) return;
  check(false, `${quote(queries[at] ?? '')} gave [${answer.join()}], and the index [${expected.join()}]`);
}

/** Holds the index to a linear scan on queries from all over the workload. A scan of all would take seconds. */
export function checkSample(workload: Workload): void {
  const scan = linearScan(workload.aliases);
  const step = Math.ceil(workload.queries.length / 300);
  for (const [at, query] of workload.queries.entries())
    if (at % step === 0) checkAnswer(workload, at, scan(query));
}
