/** A result as rows and columns, the same for a terminal, a page and the docs. */
import type { Comparison } from './compare.ts';
import { amount, digits, percent, time } from './format.ts';
import type { CellResult, Measurement, SuiteResult } from './result.ts';
import { OURS } from './suite.ts';

export interface Table {
  readonly columns: readonly { readonly title: string; readonly numeric: boolean }[];
  readonly rows: readonly (readonly string[])[];
}

type Column<Row> = readonly [
  title: string,
  kind: 'text' | 'number',
  show: (row: Row) => string | false | undefined,
];

/** A column that is empty in every row is left out. */
function tableOf<Row>(rows: readonly Row[], columns: readonly Column<Row>[]): Table {
  const used = columns.filter(([, , show]) => rows.some((row) => show(row)));
  return {
    columns: used.map(([title, kind]) => ({ title, numeric: kind === 'number' })),
    rows: rows.map((row) => used.map(([, , show]) => show(row) || '')),
  };
}

/** How many times better than `other` this project did; under 1 where it lost. */
function lead(cell: CellResult, other: Measurement): string | undefined {
  const ours = cell.results.find((result) => result.contender === OURS);
  if (!ours || ours === other) return undefined;
  const ratio = cell.better === 'higher' ? ours.value / other.value : other.value / ours.value;
  return Number.isFinite(ratio) ? amount(ratio, '×') : undefined;
}

export function suiteTable({ cells }: SuiteResult): Table {
  const rows = cells.flatMap((cell) => cell.results.map((result) => ({ cell, result, ...result })));
  const contested = rows.some((row) => row.contender !== OURS);
  const extras = (extra: Record<string, number> = {}) =>
    Object.entries(extra).map(([name, value]) => `${name}: ${digits(value)}`);
  return tableOf(rows, [
    ['cell', 'text', ({ cell, result }) => result === cell.results[0] && cell.name],
    ['contender', 'text', ({ contender }) => contested && contender],
    ['median', 'number', ({ cell, value }) => amount(value, cell.unit)],
    ['spread', 'number', ({ runs, spread }) => runs.length > 1 && `±${percent(spread)}`],
    ['our lead', 'number', ({ cell, result }) => lead(cell, result)],
    ['p50', 'number', ({ waitsUs }) => waitsUs && time(waitsUs.p50)],
    ['p99', 'number', ({ waitsUs }) => waitsUs && time(waitsUs.p99)],
    ['p99.9', 'number', ({ waitsUs }) => waitsUs && time(waitsUs.p999)],
    ['worst', 'number', ({ waitsUs }) => waitsUs && time(waitsUs.max)],
    ['fairness', 'number', ({ fairness }) => fairness?.toFixed(2)],
    ['also', 'text', ({ extra }) => extras(extra).join(', ')],
  ]);
}

export function targetTable(suites: readonly SuiteResult[]): Table {
  const rows = suites.flatMap((suite) => (suite.targets ?? []).map((target) => ({ suite, ...target })));
  return tableOf(rows, [
    ['suite', 'text', ({ suite }) => suite.name],
    ['target', 'text', ({ name }) => name],
    [
      'goal',
      'number',
      ({ bound, limit, unit }) => `${bound === 'at least' ? '≥' : '≤'} ${amount(limit, unit)}`,
    ],
    ['measured', 'number', ({ figure, unit }) => figure !== null && amount(figure, unit)],
    ['verdict', 'text', ({ verdict }) => verdict],
  ]);
}

export function comparisonTable({ changes }: Comparison): Table {
  const contested = changes.some((row) => row.contender !== OURS);
  return tableOf(changes, [
    ['suite', 'text', ({ suite }) => suite],
    ['cell', 'text', ({ cell }) => cell],
    ['contender', 'text', ({ contender }) => contested && contender],
    ['old', 'number', (row) => amount(row.old, row.unit)],
    ['new', 'number', (row) => amount(row.new, row.unit)],
    [
      'change',
      'number',
      ({ change }) => change !== null && `${change >= 0.005 ? '+' : ''}${percent(change)}`,
    ],
    ['verdict', 'text', ({ verdict }) => verdict],
  ]);
}

/** The lines that go under a suite's table. */
export function remarksOn({ notes, failures }: SuiteResult): string[] {
  return [...notes, ...failures.map((failure) => `FAILED ${failure}`)];
}
