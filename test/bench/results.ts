import type { BenchResult, CellResult } from '../../src/bench/result.ts';
import { summarize } from '../../src/bench/summarize.ts';

/** A cell with these runs for each contender. */
export function cellOf(name: string, unit: string, runs: Record<string, number[]>): CellResult {
  const results = Object.entries(runs).map(([contender, values]) =>
    summarize(
      contender,
      values.map((value) => ({ value })),
    ),
  );
  return { name, unit, better: unit.endsWith('/s') ? 'higher' : 'lower', results };
}

export function resultOf(cells: CellResult[], name = 'call'): BenchResult {
  return {
    format: 'drivercore-bench',
    version: 1,
    drivercore: '0.1.0',
    date: '2026-01-02T03:04:05.000Z',
    machine: {
      cpu: 'Example CPU',
      cores: 2,
      memoryBytes: 2 ** 33,
      os: 'Linux x64',
      node: '20.19.0',
      load: 0,
    },
    options: { durationMs: 200, runs: 3, seed: 1 },
    suites: [{ name, summary: 'an example', cells, notes: [], failures: [] }],
  };
}
