import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../base/errors.ts';
import { suggest } from '../base/suggest.ts';
import { type BenchOptions, WORKLOAD_OPTIONS } from './options.ts';
import type { Plan } from './runner.ts';
import type { Context, Suite, Workload } from './suite.ts';

export function workloadOf(options: BenchOptions): Workload {
  const given = WORKLOAD_OPTIONS.filter((name) => options[name] !== undefined);
  return Object.fromEntries(given.map((name) => [name, options[name]]));
}

/** An option that changed nothing would mislabel the result. */
function refuseUnheeded(suites: ReadonlyMap<string, Suite>, options: BenchOptions): void {
  const heeded = new Set([...suites.values()].flatMap((suite) => suite.uses));
  const idle = WORKLOAD_OPTIONS.find((name) => options[name] !== undefined && !heeded.has(name));
  if (!idle) return;
  const given = (['driver', 'board'] as const).find((name) => options[name] !== undefined);
  if (!given && (idle === 'op' || idle === 'args'))
    throw new InputError(`--${idle} needs --driver or --board`);
  const condition = given && given !== idle ? ` with --${given}` : '';
  throw new InputError(`--${idle} has no effect on ${[...suites.keys()].join(' or ')}${condition}`);
}

/** Turns the options into what will be measured, refusing bad ones before anything has run. */
export async function planSuites(
  suites: ReadonlyMap<string, Suite>,
  options: BenchOptions,
  shared: Workload & Pick<Context, 'core' | 'scratch'>,
): Promise<Plan[]> {
  refuseUnheeded(suites, options);
  const known = new Set([...suites.values()].flatMap((suite) => suite.contenders.map(({ name }) => name)));
  const unknown = options.only?.find((name) => !known.has(name));
  if (unknown !== undefined) throw new InputError(`unknown contender '${unknown}'${suggest(unknown, known)}`);

  const plans: Plan[] = [];
  for (const [name, suite] of suites) {
    const notes = new Set<string>();
    const context: Context = {
      ...shared,
      ...workloadOf(options),
      seed: options.seed,
      durationMs: options.duration,
      scratch: join(shared.scratch, name),
      note: (text) => void notes.add(text),
    };
    mkdirSync(context.scratch);
    const contenders = suite.contenders.filter((one) => options.only?.includes(one.name) ?? true);
    const offered = await suite.cells(context);
    const cells = offered
      .filter((cell) => options.cell?.some((text) => cell.name.includes(text)) ?? true)
      .filter((cell) => contenders.some((contender) => contender.takes?.(cell.work) ?? true));
    // A suite that found nothing to measure is still shown, with its notes on why.
    if (cells.length > 0 || (offered.length === 0 && notes.size > 0))
      plans.push({ ...suite, name, cells, contenders, context, notes });
  }
  if (plans.every((plan) => plan.cells.length === 0)) {
    const why = plans.flatMap((plan) => [...plan.notes]).join('\n') || '--list shows the cells';
    throw new InputError(`nothing is left to measure: ${why}`);
  }
  return plans;
}
