import { describeRun } from './format.ts';
import type { BenchResult, SuiteResult } from './result.ts';
import { suiteTable, type Table } from './tables.ts';

/** Names may come from a saved file or a driver, and must not steer the terminal. */
const printable = (text: string) => text.replace(/\p{Cc}/gu, ' ');

function aligned({ columns, rows }: Table): string[] {
  if (rows.length === 0) return [];
  const lines = [columns.map(({ title }) => title), ...rows];
  const widths = columns.map((_, at) =>
    lines.reduce((most, line) => Math.max(most, line[at]?.length ?? 0), 0),
  );
  const pad = (text: string, at: number) =>
    columns[at]?.numeric ? text.padStart(widths[at] ?? 0) : text.padEnd(widths[at] ?? 0);
  return lines.map((line) => line.map(pad).join('  ').trimEnd());
}

export function sectionText(title: string, table: Table, notes: readonly string[] = []): string {
  const body = [...aligned(table), ...notes].map((line) => `  ${line}`);
  return `\n${[title, ...body].map(printable).join('\n')}\n`;
}

export function headerText(result: BenchResult): string {
  return `${describeRun(result).map(printable).join('\n')}\n`;
}

export function suiteText(suite: SuiteResult): string {
  const notes = [...suite.notes, ...suite.failures.map((failure) => `FAILED ${failure}`)];
  return sectionText(`${suite.name}: ${suite.summary}`, suiteTable(suite), notes);
}
