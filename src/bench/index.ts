import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { InputError } from '../base/errors.ts';
import { outputFile } from '../base/output-file.ts';
import { printable, printableJson } from '../base/printable.ts';
import { TraceFile } from '../trace/index.ts';
import { type Extras, loadSuites } from './catalog.ts';
import { compare } from './compare.ts';
import { page } from './html/page.ts';
import { measure } from './measure.ts';
import type { BenchOptions } from './options.ts';
import { planSuites } from './plan.ts';
import type { BenchResult } from './result.ts';
import { readResult } from './saved.ts';
import { comparisonText, headerText, suiteText, targetsText } from './text.ts';

const warn = (line: string) => console.error(printable(line));

/** A slip such as `--compare old.json --html old.json` must not cost the user a file. */
function refuseOverwriting(options: BenchOptions): void {
  const files = ['html', 'trace', 'compare', 'from', 'aliases', 'queries', 'board', 'driver'] as const;
  for (const output of ['html', 'trace'] as const) {
    const path = options[output];
    const same = (other = '') => path !== undefined && other !== '' && resolve(other) === resolve(path);
    const clash = files.find((name) => name !== output && same(options[name]));
    if (clash) throw new InputError(`--${output} would overwrite ${path}, the file of --${clash}`);
  }
}

/** A temporary folder that is deleted when the process exits. */
function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'drivercore-bench-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

async function replay(
  path: string,
  names: readonly string[],
  print: (text: string) => void,
): Promise<BenchResult> {
  const saved = await readResult(path);
  const missing = names.find((name) => !saved.suites.some((suite) => suite.name === name));
  if (missing !== undefined) throw new InputError(`${path}: it has no suite '${missing}'`);
  const suites = saved.suites.filter((suite) => names.length === 0 || names.includes(suite.name));
  print(headerText(saved) + suites.map(suiteText).join(''));
  return { ...saved, suites };
}

/** The whole command. Every file and option is checked before anything is measured. */
export async function bench(names: readonly string[], options: BenchOptions, extras?: Extras): Promise<void> {
  const print = (text: string) => {
    if (!options.json) process.stdout.write(text);
  };
  refuseOverwriting(options);
  const old = options.compare === undefined ? undefined : await readResult(options.compare);
  const writePage = options.html === undefined ? undefined : outputFile(options.html);
  const trace = options.trace === undefined ? undefined : new TraceFile(options.trace);

  let result: BenchResult;
  if (options.from === undefined) {
    const shared = {
      ...extras?.defaults,
      scratch: scratchFolder(),
      core: trace ? { trace: trace.record } : {},
    };
    const plans = await planSuites(await loadSuites(names, options, extras), options, shared);
    if (options.list) {
      const cells = plans.flatMap((plan) =>
        plan.cells.map((cell) => ({ suite: plan.name, cell: cell.name })),
      );
      const lines = cells.map(({ suite, cell }) => `${suite}\t${printable(cell)}`);
      return console.log(options.json ? printableJson({ cells }, 2) : lines.join('\n'));
    }
    result = await measure(plans, options, print, trace);
  } else {
    result = await replay(options.from, names, print);
  }

  const comparison = old && compare(old, result);
  print(targetsText(result) + (comparison ? comparisonText(comparison) : ''));
  if (options.json) console.log(printableJson({ ...result, comparison }, 2));
  if (writePage) {
    writePage(page(result, comparison));
    warn(`wrote ${options.html}`);
  }
  if (trace) warn(trace.close());
  if (result.interrupted) warn('interrupted: cells or runs are missing');
  for (const { name, failures } of result.suites) {
    for (const failure of failures) warn(`${name} failed: ${failure}`);
    if (failures.length > 0) process.exitCode ||= 1;
  }
}
