/** Saved results as the tables of a Markdown page. */
import { InputError } from '../src/base/errors.ts';
import { describeRun } from '../src/bench/format.ts';
import type { BenchResult, SuiteResult } from '../src/bench/result.ts';
import { OURS } from '../src/bench/suite.ts';
import { BARE } from '../src/bench/workloads/bare.ts';
import { suiteTable, type Table, targetTable } from '../src/bench/tables.ts';

const BLOCK = /^(<!-- bench: (\S+) -->\n)[\s\S]*?^(<!-- end -->)$/gm;

const escaped = (text: string) => text.replace(/[\\|*_<]/g, '\\$&');

function markdown({ columns, rows }: Table): string {
  const line = (cells: readonly string[]) => `| ${cells.map(escaped).join(' | ')} |\n`;
  const rule = `|${columns.map(({ numeric }) => (numeric ? '--:' : '---')).join('|')}|\n`;
  return line(columns.map(({ title }) => title)) + rule + rows.map(line).join('');
}

const list = (lines: readonly string[]) => lines.map((line) => `- ${escaped(line)}\n`).join('');

function conditions(result: BenchResult, names: string): string {
  const { durationMs, runs, seed } = result.options;
  const command = `npm run bench -- ${names}--duration ${durationMs} --runs ${runs} --seed ${seed}`;
  return `\`${command}\`\n\n${list(describeRun(result))}`;
}

function blocksOf(results: readonly BenchResult[]): Map<string, string> {
  const suites = new Map<string, SuiteResult>();
  for (const suite of results.flatMap((result) => result.suites)) suites.set(suite.name, suite);
  if (results.some((result) => result.interrupted)) throw new InputError('a run was interrupted');
  const blocks = new Map<string, string>();
  for (const [name, suite] of suites) {
    if (suite.failures.length > 0) throw new InputError(`${name} failed: ${suite.failures.join('; ')}`);
    blocks.set(name, markdown(suiteTable(suite)) + (suite.notes.length > 0 ? `\n${list(suite.notes)}` : ''));
  }
  const named = (result: BenchResult) => result.suites.map(({ name }) => `${name} `).join('');
  const runs = results.map((result, at) => conditions(result, at === 0 ? '' : named(result)));
  return blocks
    .set('conditions', runs.join('\n'))
    .set('targets', markdown(targetTable([...suites.values()])));
}

/** The README's few figures. Each range covers all cells of its kind, so no loss is left out. */
function headlines(suites: readonly SuiteResult[]): string {
  const lead = (suite: string, cells: RegExp, peer: string) => {
    const matching = suites
      .findLast(({ name }) => name === suite)
      ?.cells.filter(({ name }) => cells.test(name));
    const leads = (matching ?? []).flatMap(({ results, better }) => {
      const [ours, theirs] = [OURS, peer].map((name) => results.find((it) => it.contender === name)?.value);
      return ours && theirs ? (better === 'higher' ? ours / theirs : theirs / ours) : [];
    });
    if (leads.length === 0) throw new InputError(`the results lack ${suite}'s ${cells} against ${peer}`);
    const ends = [Math.min(...leads), Math.max(...leads)].map((ratio) => `${Number(ratio.toPrecision(2))}×`);
    return [...new Set(ends)].join(' to ');
  };
  const glibc = (threads: number) => lead('lock', new RegExp(`^${threads} threads?,`), 'glibc');
  return `| | |
|---|---|
| A call to a driver | ${lead('call', /^one at a time/, 'comlink')} comlink's calls a second; ${lead('call', /^64 KiB/, 'comlink')} with 64 KiB each |
| Crash to first answered call | ${lead('recover', /^crash to/, BARE)} as fast as a bare worker's start |
| The rwsem | ${lead('lock', /^\d+ threads?,/, 'multithreading')} the rate of \`multithreading\`'s. Of glibc's: ${glibc(1)} with one thread, ${glibc(2)} with two, ${glibc(8)} with eight |
| Matching a kernel's worth of aliases | ${lead('match', /^one thread$/, 'libkmod')} libkmod's rate |
`;
}

export function withHeadlines(readme: string, results: readonly BenchResult[]): string {
  const table = headlines(results.flatMap(({ suites }) => suites));
  return readme.replace(BLOCK, (_, start: string, _name, end: string) => start + table + end);
}

/**
 * Replaces what stands between each `<!-- bench: NAME -->` and `<!-- end -->`. A later result takes the place
 * of the suites that it has. Page and results must have the same suites, so that no stale table stays behind.
 */
export function withTables(page: string, results: readonly BenchResult[]): string {
  const blocks = blocksOf(results);
  const unplaced = new Set(blocks.keys());
  const filled = page.replace(BLOCK, (_, start: string, name: string, end: string) => {
    if (!blocks.has(name)) throw new InputError(`the results lack the suite '${name}', which the page has`);
    unplaced.delete(name);
    return `${start}${blocks.get(name)}${end}`;
  });
  const [missing] = unplaced;
  if (missing) throw new InputError(`the page has no '<!-- bench: ${missing} -->' and '<!-- end -->'`);
  return filled;
}
