/**
 * What a benchmark suite is. `suites/NAME.ts` default-exports a `Suite`, and is found by its file name.
 * It may also export `onUserDriver`, the suite that takes its place under `--driver` or `--board`.
 * `Work` is the suite's own description of one cell's job, which every contender is given unchanged.
 */
import type { Tracer } from '../base/trace.ts';

type Awaitable<T> = T | Promise<T>;

/** The name of the contender that is this project. */
export const OURS = 'drivercore';

/** The options that shape a workload. One that is absent is the suite's to choose. */
export interface Workload {
  readonly threads?: readonly number[] | undefined;
  /** Percentages of acquisitions that write. */
  readonly writes?: readonly number[] | undefined;
  /** Microseconds spent inside each critical section. */
  readonly hold?: number | undefined;
  /** The path of a file in `modules.alias` format. */
  readonly aliases?: string | undefined;
  /** The path of a file with a modalias at the start of each line. */
  readonly queries?: string | undefined;
  readonly driver?: string | undefined;
  readonly board?: string | undefined;
  /** The op of `driver` or `board` to call, and its arguments. */
  readonly op?: string | undefined;
  readonly args?: readonly unknown[] | undefined;
}

export interface Context extends Workload {
  readonly seed: number;
  /** How long one timed run lasts. */
  readonly durationMs: number;
  /** For `CoreOptions`: `createCore({ ...context.core })`. */
  readonly core: { readonly trace?: Tracer };
  /** A folder for temporary files, deleted when the command ends. */
  readonly scratch: string;
  /** Adds a line under the suite's table, such as what data it ran on. */
  note(this: void, text: string): void;
}

/** One run of one cell. Every contender gets the same. */
export interface Run {
  readonly durationMs: number;
  readonly seed: number;
  /** Its sample is thrown away, so fixed work may be cut short. */
  readonly warmUp: boolean;
}

/** In microseconds. `waitsOf` in stats.ts makes one. */
export interface Waits {
  readonly p50: number;
  readonly p99: number;
  readonly p999: number;
  readonly max: number;
}

export interface Sample {
  /** In the cell's unit. */
  readonly value: number;
  readonly waits?: Waits | undefined;
  /** The work that each thread got done, from which fairness is computed. */
  readonly perThread?: readonly number[] | undefined;
  /** Further figures. A key is shown as it is, so it names its unit: `'writer p99 ms'`. */
  readonly extra?: Readonly<Record<string, number>> | undefined;
}

export interface Cell<Work> {
  /** Unique in its suite, and stable: `--compare` and targets find the cell by it. */
  readonly name: string;
  readonly work: Work;
  /** More is better for a unit that ends in `/s`, and less for any other: `ms`, `MB`, `%`. */
  readonly unit: string;
  /** Cells with the same `chart` are the points of one scaling chart. */
  readonly curve?: { readonly chart: string; readonly axis: string; readonly x: number };
}

/** A contender that is ready. It must be idle between runs, when the others are measured. */
export interface Session<Work> {
  /** Throws, usually through `check`, if an answer was wrong: that fails the command. */
  measure(work: Work, run: Run): Awaitable<Sample>;
  close?(): Awaitable<unknown>;
}

export interface Contender<Work> {
  readonly name: string;
  /** Whether it takes part in a cell; in all of them when omitted. */
  takes?(work: Work): boolean;
  /** Called once per suite, before its first run. It throws `Unavailable` to be skipped. */
  start(context: Context): Awaitable<Session<Work>>;
}

/**
 * The median over the runs of a cell. `metric` is `value`, a key of `Waits` or of `extra`, or `fairness`:
 * the slowest thread's part of a fair share. A target that reads what was not measured is left unjudged.
 */
export type Figures = (cell: string, contender?: string, metric?: string) => number;

export type Target = {
  readonly name: string;
  /** `×` when omitted. */
  readonly unit?: string;
  figure(read: Figures): number;
} & ({ readonly atLeast: number } | { readonly atMost: number });

export interface Suite<Work = unknown> {
  /** One line on what it measures. */
  readonly summary: string;
  /** The options that it heeds. One that no chosen suite heeds is refused. */
  readonly uses: readonly (keyof Workload)[];
  /** Throws `InputError` for a bad option or file. Every suite's is called before anything is measured. */
  cells(context: Context): Awaitable<readonly Cell<Work>[]>;
  /** `OURS` first, then baselines that need no development dependency. */
  readonly contenders: readonly Contender<Work>[];
  /** Judged by `npm run bench`, which adds the peers that they name. */
  readonly targets?: readonly Target[] | undefined;
}

/** A contender cannot run on this machine. The message says what it needs. */
export class Unavailable extends Error {}

/** A self-check: a benchmark whose answers are wrong has measured nothing. */
export function check(holds: boolean, failure: string): asserts holds {
  if (!holds) throw new Error(`self-check failed: ${failure}`);
}
