/** The stored result of a run. Version 1 only ever gains optional fields, and a reader ignores unknown ones. */
import * as v from 'valibot';

export const FORMAT = 'drivercore-bench';
export const VERSION = 1;

const figure = v.pipe(v.number(), v.finite());

const Measurement = v.object({
  contender: v.string(),
  /** The median of `runs`. */
  value: figure,
  runs: v.pipe(v.array(figure), v.minLength(1)),
  spread: figure,
  waitsUs: v.optional(v.object({ p50: figure, p99: figure, p999: figure, max: figure })),
  fairness: v.optional(figure),
  extra: v.optional(v.record(v.string(), figure)),
});

const CellResult = v.object({
  name: v.string(),
  unit: v.string(),
  better: v.picklist(['higher', 'lower']),
  curve: v.optional(v.object({ chart: v.string(), axis: v.string(), x: figure })),
  results: v.array(Measurement),
});

const TargetResult = v.object({
  name: v.string(),
  unit: v.string(),
  bound: v.picklist(['at least', 'at most']),
  limit: figure,
  figure: v.nullable(figure),
  verdict: v.picklist(['met', 'missed', 'not measured']),
});

const SuiteResult = v.object({
  name: v.string(),
  summary: v.string(),
  cells: v.array(CellResult),
  notes: v.array(v.string()),
  failures: v.array(v.string()),
  targets: v.optional(v.array(TargetResult)),
});

export const BenchResult = v.object({
  format: v.literal(FORMAT),
  version: v.literal(VERSION),
  drivercore: v.string(),
  date: v.string(),
  machine: v.object({
    cpu: v.string(),
    cores: figure,
    memoryBytes: figure,
    os: v.string(),
    node: v.string(),
    /** The one-minute load average before the run. */
    load: figure,
  }),
  options: v.looseObject({ durationMs: figure, runs: figure, seed: figure }),
  /** A signal stopped the run, so cells or runs are missing. */
  interrupted: v.optional(v.boolean()),
  suites: v.array(SuiteResult),
});

export type Measurement = v.InferOutput<typeof Measurement>;
export type CellResult = v.InferOutput<typeof CellResult>;
export type TargetResult = v.InferOutput<typeof TargetResult>;
export type SuiteResult = v.InferOutput<typeof SuiteResult>;
export type BenchResult = v.InferOutput<typeof BenchResult>;
