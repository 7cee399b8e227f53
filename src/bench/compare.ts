import { printableJson } from '../base/printable.ts';
import { count } from './format.ts';
import type { BenchResult, CellResult, Measurement } from './result.ts';

/** Two processes on one machine differ by about this much, however steady the runs within each. */
const SMALLEST_CHANGE = 0.05;
/** The part of all pairs of an old and a new run that must agree. Five and five do by chance once in 60. */
const AGREEMENT = 0.95;
const FEWEST_RUNS = 3;

export interface Change {
  readonly suite: string;
  readonly cell: string;
  readonly contender: string;
  readonly unit: string;
  readonly old: number;
  readonly new: number;
  /** As a part of the old figure; `null` when that was 0. */
  readonly change: number | null;
  readonly verdict: 'better' | 'worse' | 'within noise' | 'too few runs';
}

export interface Comparison {
  readonly changes: readonly Change[];
  /** What differs besides the code, and what could not be compared. */
  readonly caveats: readonly string[];
}

function verdictOf(old: Measurement, now: Measurement, better: CellResult['better']): Change['verdict'] {
  if (Math.min(old.runs.length, now.runs.length) < FEWEST_RUNS) return 'too few runs';
  const difference = now.value - old.value;
  if (Math.abs(difference) <= SMALLEST_CHANGE * Math.abs(old.value)) return 'within noise';
  const agreeing = now.runs.reduce(
    (sum, run) => sum + old.runs.filter((earlier) => (run - earlier) * difference > 0).length,
    0,
  );
  if (agreeing < AGREEMENT * old.runs.length * now.runs.length) return 'within noise';
  return difference > 0 === (better === 'higher') ? 'better' : 'worse';
}

function measurementsOf({ suites }: BenchResult) {
  const all = suites.flatMap((suite) =>
    suite.cells.flatMap((cell) => cell.results.map((result) => ({ suite: suite.name, cell, result }))),
  );
  return new Map(
    all.map((one) => [JSON.stringify([one.suite, one.cell.name, one.cell.unit, one.result.contender]), one]),
  );
}

function differences(old: BenchResult, now: BenchResult): string[] {
  const conditions = ({
    machine: { cpu, cores, os, node },
    options,
  }: BenchResult): Record<string, unknown> => {
    // These choose cells or count runs; they do not change what a cell of one name measures.
    const { threads: _threads, writes: _writes, runs: _runs, ...workload } = options;
    return { cpu, cores, os, node, ...workload };
  };
  const [before, after] = [conditions(old), conditions(now)];
  return Object.keys({ ...before, ...after }).flatMap((name) => {
    const [was, is] = [before, after].map((side) =>
      side[name] === undefined ? 'not set' : printableJson(side[name]),
    );
    return was === is ? [] : `${name} differs: it was ${was} and is ${is}`;
  });
}

export function compare(old: BenchResult, now: BenchResult): Comparison {
  const earlier = measurementsOf(old);
  const later = measurementsOf(now);
  const changes = [...later].flatMap(([key, { suite, cell, result }]): Change[] => {
    const before = earlier.get(key)?.result;
    if (!before) return [];
    const change = before.value === 0 ? null : (result.value - before.value) / Math.abs(before.value);
    const names = { suite, cell: cell.name, contender: result.contender, unit: cell.unit };
    return [
      {
        ...names,
        old: before.value,
        new: result.value,
        change,
        verdict: verdictOf(before, result, cell.better),
      },
    ];
  });
  const caveats = differences(old, now);
  if (later.size > changes.length)
    caveats.push(`the old result lacks ${count(later.size - changes.length, 'figure')}`);
  if (earlier.size > changes.length)
    caveats.push(`the new result lacks ${count(earlier.size - changes.length, 'figure')}`);
  return { changes, caveats };
}
