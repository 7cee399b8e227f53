/** The command's side of a mutation campaign: counts the results, and starts a new process when a mutant ends one. */
import { InputError } from '../../base/errors.ts';
import type { CrashtestOptions, Escape, MutantOutcome, MutationReport } from '../api.ts';
import { replayCommand } from '../report/command-line.ts';
import type { JobMessage, MutantResult, Progress } from '../process/job.ts';
import { launch } from '../process/launch.ts';
import { readOptions } from '../process/options.ts';
import { sandboxPrefix } from '../process/sandbox.ts';

/** These import nothing but `drivercore/driver`, so no mutant of theirs can reach a file or a socket. */
export const SELF_CONTAINED = ['drivercore/drivers/eepro100', 'drivercore/drivers/edu'];
/** Longer than all the deadlines that one mutant can run into. */
const SILENCE_MS = 180_000;

function mutantsOf(count: number, { shard = { index: 1, count: 1 }, replay }: CrashtestOptions): number[] {
  if (replay === undefined) {
    return Array.from({ length: count }, (_, at) => at + 1).filter(
      (mutant) => (mutant - 1) % shard.count === shard.index - 1,
    );
  }
  if (/^[1-9]\d{0,8}$/.test(replay)) return [Number(replay)];
  throw new InputError(`with --mutate, --replay takes the number of a mutant, not '${replay}'`);
}

function tally(results: readonly MutantResult[]) {
  const count = (holds: (result: MutantResult) => boolean, among = results) => among.filter(holds).length;
  const outcomes = (among: readonly MutantResult[]) => {
    const of = (outcome: MutantOutcome) => count((result) => result.outcome === outcome, among);
    return { harmless: of('harmless'), wrong: of('wrong'), contained: of('contained') };
  };
  const distinct = (key: 'mutation' | 'fault') =>
    [...new Set(results.flatMap((result) => result[key] ?? []))].sort();
  return {
    reached: count(({ reached }) => reached),
    ...outcomes(results),
    recovered: count(({ unrecovered }) => unrecovered === undefined),
    hurtBystander: count(({ bystander }) => bystander !== undefined),
    mutations: Object.fromEntries(
      distinct('mutation').map((kind) => [kind, outcomes(results.filter((it) => it.mutation === kind))]),
    ),
    faults: Object.fromEntries(distinct('fault').map((kind) => [kind, count(({ fault }) => fault === kind)])),
  };
}

export async function runMutation(
  module: string,
  count: number,
  given: CrashtestOptions,
  onProgress: (progress: Progress) => void = () => {},
): Promise<MutationReport> {
  // Each mutant's time is bounded, so the campaign needs no limit of its own.
  const { options, signal } = readOptions(given, false);
  const sandboxed = options.sandbox || !SELF_CONTAINED.includes(module);
  const prefix = sandboxed
    ? sandboxPrefix(options.sandbox ? '--sandbox' : 'mutating a driver that is not bundled')
    : [];
  const waiting = mutantsOf(count, options);
  const total = waiting.length;
  const results: MutantResult[] = [];
  const findings: Escape[] = [];
  let driver = module;
  let current: { mutant: number; description: string } | undefined;

  const escaped = (kind: Escape['kind'], what: string | undefined) => {
    if (!current || what === undefined) return;
    const { mutant, description } = current;
    const replay = replayCommand(module, options, ['--mutate', String(count), '--replay', String(mutant)]);
    findings.push({ kind, mutant, replay, message: `mutant ${mutant}, ${description}: ${what}` });
  };
  const finish = () => {
    current = undefined;
    waiting.shift();
    onProgress({ activity: 'mutants', done: total - waiting.length, total, findings: findings.length });
  };
  const listen = (message: JobMessage) => {
    if (message.type === 'mutating') ({ driver } = current = message);
    if (message.type !== 'mutant') return;
    const { result } = message;
    results.push(result);
    escaped('bystander', result.bystander);
    escaped(
      'unrecovered',
      result.unrecovered && `the unmutated driver does not serve again: ${result.unrecovered}`,
    );
    finish();
  };
  while (waiting.length > 0 && !signal.aborted) {
    const end = await launch(
      { module, options, mutants: [...waiting] },
      { prefix, signal, listen, silenceMs: SILENCE_MS },
    );
    if (typeof end !== 'object') continue;
    if (!current) throw new Error(`the campaign's process died with no mutant running: ${end.died}`);
    escaped('host', `the host failed: ${end.died}`);
    finish();
  }

  const complete = waiting.length === 0;
  return {
    ...{ version: 1, driver, seed: options.seed ?? 1, passed: complete && findings.length === 0, complete },
    mutants: total - waiting.length,
    ...tally(results),
    hurtHost: findings.filter(({ kind }) => kind === 'host').length,
    findings,
    notes: complete ? [] : [`the campaign is incomplete: ${String(signal.reason)}`],
  };
}
