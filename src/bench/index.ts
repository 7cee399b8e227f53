import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import { join } from 'node:path';
import { type Extras, loadSuites } from './catalog.ts';
import type { BenchOptions } from './options.ts';
import { planSuites, workloadOf } from './plan.ts';
import { Progress } from './progress.ts';
import { type BenchResult, FORMAT, VERSION } from './result.ts';
import { runSuite, stepsOf } from './runner.ts';
import { judge } from './summarize.ts';
import { targetTable } from './tables.ts';
import { headerText, sectionText, suiteText } from './text.ts';

function emptyResult(options: BenchOptions): BenchResult {
  const manifest: { version: string } = createRequire(import.meta.url)('drivercore/package.json');
  return {
    format: FORMAT,
    version: VERSION,
    drivercore: manifest.version,
    date: new Date().toISOString(),
    machine: {
      cpu: os.cpus()[0]?.model.trim() ?? 'unknown processor',
      cores: os.availableParallelism(),
      memoryBytes: os.totalmem(),
      os: `${os.type()} ${os.arch()}`,
      node: process.versions.node,
      load: os.loadavg()[0] ?? 0,
    },
    options: { durationMs: options.duration, runs: options.runs, seed: options.seed, ...workloadOf(options) },
    suites: [],
  };
}

export async function bench(names: string[], options: BenchOptions, extras?: Extras): Promise<void> {
  const print = (text: string) => options.json || process.stdout.write(text);
  const suites = await loadSuites(names, extras);
  const scratch = mkdtempSync(join(os.tmpdir(), 'drivercore-bench-'));
  try {
    const plans = await planSuites(suites, options, { ...extras?.defaults, scratch, core: {} });
    if (options.list) {
      for (const plan of plans) for (const cell of plan.cells) console.log(`${plan.name}\t${cell.name}`);
      return;
    }
    const result = emptyResult(options);
    print(headerText(result));
    const progress = new Progress(
      process.stderr,
      plans.reduce((sum, plan) => sum + stepsOf(plan, options.runs), 0),
    );
    for (const plan of plans) {
      const watch = (label: string) => {
        progress.step(`${plan.name}: ${label}`);
        return () => {};
      };
      const suite = await runSuite(plan, { runs: options.runs, watch });
      progress.clear();
      if (extras) suite.targets = suites.get(plan.name)?.targets?.map((target) => judge(target, suite.cells));
      result.suites.push(suite);
      print(suiteText(suite));
      if (suite.failures.length > 0) process.exitCode = 1;
    }
    if (extras) print(sectionText('targets', targetTable(result.suites)));
    if (options.json) console.log(JSON.stringify(result, null, 2));
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
