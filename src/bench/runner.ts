import { setImmediate } from 'node:timers/promises';
import { InputError, messageOf } from '../base/errors.ts';
import type { CellResult, SuiteResult } from './result.ts';
import {
  type Cell,
  type Contender,
  type Context,
  check,
  type Run,
  type Sample,
  type Session,
  type Suite,
  Unavailable,
} from './suite.ts';
import { summarize } from './summarize.ts';

/** A suite, narrowed to what will be measured. */
export interface Plan<Work = unknown> {
  readonly name: string;
  readonly summary: string;
  readonly cells: readonly Cell<Work>[];
  readonly contenders: readonly Contender<Work>[];
  readonly targets?: Suite['targets'];
  readonly context: Context;
  /** What `context.note` has been given. */
  readonly notes: Set<string>;
}

export interface RunnerOptions {
  readonly runs: number;
  /** Stops the suite after the run under way; what was measured until then is kept. */
  readonly signal?: AbortSignal;
  /** Told of each run as it starts; the result is called as it ends. */
  watch?(label: string): () => void;
}

interface Entry<Work> {
  readonly cell: Cell<Work>;
  readonly contender: Contender<Work>;
  readonly samples: Sample[];
  dropped: boolean;
}

function entriesOf<Work>({ cells, contenders }: Plan<Work>): Entry<Work>[][] {
  return cells.map((cell) =>
    contenders
      .filter((contender) => contender.takes?.(cell.work) ?? true)
      .map((contender) => ({ cell, contender, samples: [], dropped: false })),
  );
}

/** How many times `runSuite` will call `watch`. */
export function stepsOf(plan: Plan, runs: number): number {
  return entriesOf(plan).flat().length * (runs + 1);
}

/** Round 0 warms up. Each round starts with another contender, so that none always follows the same one. */
function* schedule<Work>(entries: Entry<Work>[][], { durationMs, seed }: Context, runs: number) {
  for (let round = 0; round <= runs; round++) {
    const warmUp = round === 0;
    const run: Run = {
      durationMs: warmUp ? Math.min(durationMs, 100) : durationMs,
      seed: seed + round,
      warmUp,
    };
    for (const row of entries) {
      const first = round % Math.max(1, row.length);
      for (const entry of [...row.slice(first), ...row.slice(0, first)]) yield { entry, run };
    }
  }
}

function checkFinite({ value, waits, perThread = [], extra = {} }: Sample): void {
  const figures = [value, ...Object.values(waits ?? {}), ...perThread, ...Object.values(extra)];
  check(figures.every(Number.isFinite), 'a figure is not a finite number');
}

function resultOf<Work>({ name, unit, curve }: Cell<Work>, row: readonly Entry<Work>[]): CellResult {
  return {
    name,
    unit,
    better: unit.endsWith('/s') ? 'higher' : 'lower',
    ...(curve && { curve }),
    results: row
      .filter((entry) => !entry.dropped && entry.samples.length > 0)
      .map((entry) => summarize(entry.contender.name, entry.samples)),
  };
}

/**
 * Measures every cell once per round, so that a change in the machine's speed falls on all cells and
 * contenders alike. A contender that fails a cell has no figure there, and the rest go on.
 */
export async function runSuite<Work>(plan: Plan<Work>, options: RunnerOptions): Promise<SuiteResult> {
  const entries = entriesOf(plan);
  const sessions = new Map<Contender<Work>, Session<Work> | undefined>();
  const failures: string[] = [];

  async function measure(entry: Entry<Work>, run: Run): Promise<void> {
    const { contender, cell } = entry;
    if (!sessions.has(contender)) {
      // If it fails to start, it is not tried again for the next cell.
      sessions.set(contender, undefined);
      sessions.set(contender, await contender.start(plan.context));
    }
    const sample = await sessions.get(contender)?.measure(cell.work, run);
    if (!sample || run.warmUp) return;
    checkFinite(sample);
    entry.samples.push(sample);
  }

  try {
    for (const { entry, run } of schedule(entries, plan.context, options.runs)) {
      // A run need not return to the event loop, where signals are heard.
      await setImmediate();
      if (options.signal?.aborted) break;
      const label = `${entry.cell.name}: ${entry.contender.name}`;
      const ended = options.watch?.(label);
      try {
        if (!entry.dropped) await measure(entry, run);
      } catch (error) {
        entry.dropped = true;
        if (error instanceof InputError) throw error;
        if (error instanceof Unavailable) plan.notes.add(`${entry.contender.name} skipped: ${error.message}`);
        // Ctrl-C also reaches the child processes of the run under way, which is no failure of theirs.
        else if (!options.signal?.aborted) failures.push(`${label}: ${messageOf(error)}`);
      } finally {
        ended?.();
      }
    }
  } finally {
    for (const [contender, session] of sessions) {
      try {
        await session?.close?.();
      } catch (error) {
        failures.push(`${contender.name}: ${messageOf(error)}`);
      }
    }
  }
  const cells = plan.cells.map((cell, index) => resultOf(cell, entries[index] ?? []));
  return {
    name: plan.name,
    summary: plan.summary,
    cells: cells.filter((cell) => cell.results.length > 0),
    notes: [...plan.notes],
    failures,
  };
}
