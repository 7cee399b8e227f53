import os from 'node:os';
import { packageJson } from '../base/package.ts';
import type { TraceFile } from '../trace/index.ts';
import type { BenchOptions } from './options.ts';
import { workloadOf } from './plan.ts';
import { Progress } from './progress.ts';
import { type BenchResult, FORMAT, VERSION } from './result.ts';
import { type Plan, runSuite, stepsOf } from './runner.ts';
import { judge } from './summarize.ts';
import { headerText, suiteText } from './text.ts';

function emptyResult(options: BenchOptions): BenchResult {
  const { duration, runs, seed, trace } = options;
  return {
    format: FORMAT,
    version: VERSION,
    drivercore: packageJson.version,
    date: new Date().toISOString(),
    machine: {
      cpu: os.cpus()[0]?.model.trim() ?? 'unknown processor',
      cores: os.availableParallelism(),
      memoryBytes: os.totalmem(),
      os: `${os.type()} ${os.arch()}`,
      node: process.versions.node,
      load: os.loadavg()[0] ?? 0,
    },
    // Tracing costs time, so a result says that it was on.
    options: { durationMs: duration, runs, seed, ...workloadOf(options), ...(trace && { traced: true }) },
    suites: [],
  };
}

/** The first signal ends the run under way and keeps what was measured; a second exits at once. */
function stopOnSignal(): { signal: AbortSignal; release: () => void } {
  const stop = new AbortController();
  const names = ['SIGINT', 'SIGTERM'] as const;
  let heardAt = 0;
  const listener = (name: (typeof names)[number]) => {
    process.exitCode = 128 + os.constants.signals[name];
    // npm passes on the Ctrl-C that the terminal has already sent, which is no second one.
    if (stop.signal.aborted && performance.now() - heardAt > 200) process.exit();
    heardAt = performance.now();
    stop.abort();
  };
  for (const name of names) process.on(name, listener);
  return { signal: stop.signal, release: () => names.forEach((name) => process.off(name, listener)) };
}

/** Runs the plans in turn, printing each one's table as it ends. */
export async function measure(
  plans: readonly Plan[],
  options: BenchOptions,
  print: (text: string) => void,
  trace?: TraceFile,
): Promise<BenchResult> {
  const result = emptyResult(options);
  const steps = plans.reduce((sum, plan) => sum + stepsOf(plan, options.runs), 0);
  const progress = new Progress(process.stderr, steps);
  const { signal, release } = stopOnSignal();
  try {
    print(headerText(result));
    for (const plan of plans) {
      const watch = (name: string) => {
        progress.step(`${plan.name}: ${name}`);
        const start = performance.now();
        return () =>
          trace?.record({
            category: 'run',
            name,
            track: `bench ${plan.name}`,
            start,
            end: performance.now(),
          });
      };
      const suite = await runSuite(plan, { runs: options.runs, signal, watch }).finally(() =>
        progress.clear(),
      );
      if (plan.targets) suite.targets = plan.targets.map((target) => judge(target, suite.cells));
      result.suites.push(suite);
      print(suiteText(suite));
      if (signal.aborted) return { ...result, interrupted: true };
    }
    return result;
  } finally {
    release();
  }
}
