import { printable } from '../base/printable.ts';
import type { Comparison } from './compare.ts';
import { describeRun } from './format.ts';
import type { BenchResult, SuiteResult } from './result.ts';
import { comparisonTable, remarksOn, suiteTable, type Table, targetTable } from './tables.ts';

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

function section(title: string, table: Table, remarks: readonly string[] = []): string {
  const body = [...aligned(table), ...remarks].map((line) => `  ${line}`);
  return `\n${[title, ...body].map(printable).join('\n')}\n`;
}

export function headerText(result: BenchResult): string {
  return `${describeRun(result).map(printable).join('\n')}\n`;
}

export function suiteText(suite: SuiteResult): string {
  return section(`${suite.name}: ${suite.summary}`, suiteTable(suite), remarksOn(suite));
}

export function targetsText({ suites }: BenchResult): string {
  const table = targetTable(suites);
  return table.rows.length > 0 ? section('Targets', table) : '';
}

export function comparisonText(comparison: Comparison): string {
  return section('Against the old result', comparisonTable(comparison), comparison.caveats);
}
