import type { CellResult, Measurement, TargetResult } from './result.ts';
import { fairnessOf, median, spreadOf } from './stats.ts';
import { type Figures, OURS, type Sample, type Target } from './suite.ts';

/** Each figure is the median over the runs, except the worst wait, which is the worst of all. */
export function summarize(contender: string, samples: readonly Sample[]): Measurement {
  const runs = samples.map((sample) => sample.value);
  const waits = samples.flatMap((sample) => sample.waits ?? []);
  const shares = samples.flatMap(({ perThread = [] }) => (perThread.length > 1 ? fairnessOf(perThread) : []));
  const keys = [...new Set(samples.flatMap((sample) => Object.keys(sample.extra ?? {})))];
  const extra = keys.map((key) => [key, median(samples.flatMap((sample) => sample.extra?.[key] ?? []))]);
  return {
    contender,
    value: median(runs),
    runs,
    spread: spreadOf(runs),
    ...(waits.length > 0 && {
      waitsUs: {
        p50: median(waits.map((run) => run.p50)),
        p99: median(waits.map((run) => run.p99)),
        p999: median(waits.map((run) => run.p999)),
        max: Math.max(...waits.map((run) => run.max)),
      },
    }),
    ...(shares.length > 0 && { fairness: median(shares) }),
    ...(extra.length > 0 && { extra: Object.fromEntries(extra) }),
  };
}

export function judge(target: Target, cells: readonly CellResult[]): TargetResult {
  let complete = true;
  const read: Figures = (cell, contender = OURS, metric = 'value') => {
    const found = cells.find(({ name }) => name === cell)?.results.find((one) => one.contender === contender);
    const metrics: Record<string, number | undefined> = {
      ...found?.extra,
      ...found?.waitsUs,
      fairness: found?.fairness,
      value: found?.value,
    };
    complete &&= metrics[metric] !== undefined;
    return metrics[metric] ?? Number.NaN;
  };
  const figure = target.figure(read);
  const goal =
    'atLeast' in target
      ? ({ bound: 'at least', limit: target.atLeast } as const)
      : ({ bound: 'at most', limit: target.atMost } as const);
  const stated = { name: target.name, unit: target.unit ?? '×', ...goal };
  if (!complete || !Number.isFinite(figure)) return { ...stated, figure: null, verdict: 'not measured' };
  const met = goal.bound === 'at least' ? figure >= goal.limit : figure <= goal.limit;
  return { ...stated, figure, verdict: met ? 'met' : 'missed' };
}
