/**
 * Runs cases, and turns the bugs that they show into findings: shrunk, confirmed with full timeouts, and each only
 * once.
 */
import type { Finding } from '../api.ts';
import { describeArguments } from '../plan/arguments.ts';
import { replayCommand } from '../report/command-line.ts';
import { type Bug, diagnose } from '../report/diagnosis.ts';
import type { Settings } from '../protocol.ts';
import type { TestContext } from './test-context.ts';
import type { Case } from '../plan/scenarios.ts';
import { shrink } from '../plan/shrink.ts';
import { describeStep, formatSteps, type Step, unbinds } from '../plan/steps.ts';
import { runTrial, type StepRecord, Trial, type TrialRecord } from './trial.ts';
import { regression } from './verifier.ts';

/** How many times the search tries to reproduce a bug that does not come back. */
const MAX_FOLLOW_UPS = 3;
/** How often one kind of step may kill the driver in a known way before its cases are skipped. */
const MAX_KNOWN_DEATHS = 8;

const kindOf = (step: Step) =>
  unbinds(step) || step.verb === 'unload'
    ? 'remove'
    : [step.verb, step.name, step.hardwareFault, step.fail && 'fail', step.pause && 'pause'].join();

export class Search {
  readonly tally = new Map<string, { cases: number; skipped: number }>();
  readonly #context: TestContext;
  readonly #changed: (scenario: string) => void;
  readonly #found = new Map<string, Finding>();
  readonly #symptoms = new Set<string>();
  readonly #unconfirmed = new Map<string, { bug: Bug; tries: number }>();
  readonly #deaths = new Map<string, number>();
  #timeoutFactor = 1;

  constructor(context: TestContext, changed: (scenario: string) => void) {
    this.#context = context;
    this.#changed = changed;
  }

  get findings(): Finding[] {
    return [...this.#found].filter(([key]) => !this.#symptoms.has(key)).map(([, finding]) => finding);
  }

  /** Crashes that were seen, and that no rerun showed again. */
  get unreproduced(): Bug['facts'][] {
    const isUnreproduced = ({ key, violation }: Bug) =>
      violation.kind === 'crash' && !this.#found.has(key) && !this.#symptoms.has(key);
    return [...this.#unconfirmed.values()]
      .filter(({ bug }) => isUnreproduced(bug))
      .map(({ bug }) => bug.facts);
  }

  #count(scenario: string, what: 'cases' | 'skipped'): void {
    const counts = this.tally.get(scenario) ?? { cases: 0, skipped: 0 };
    counts[what]++;
    this.tally.set(scenario, counts);
    this.#changed(scenario);
  }

  /** Runs one case with full timeouts, so that the bugs that it shows need no confirmation. */
  async runWithFullTimeouts(
    { scenario, steps }: Case,
    extra: Partial<Settings>,
    how: 'shrunk' | 'as given',
  ): Promise<TrialRecord> {
    const record = await runTrial(this.#context, steps, this.#context.scale(Infinity), extra);
    this.#count(scenario, 'cases');
    for (const bug of this.#fresh(record)) {
      const short = how === 'shrunk' ? await this.#shrink(bug, [{ scenario, steps }], record) : undefined;
      const again =
        short && (await this.#show(({ key }) => key === bug.key, short.steps, this.#timeoutFactor));
      this.#add({ ...bug, needsUnload: (again ?? bug).needsUnload }, short ?? { scenario, steps });
    }
    this.#noteDeath(record);
    return record;
  }

  /** Runs `cases` in one worker, or in a new one each time that the worker dies. Gives the records of their steps. */
  async run(cases: readonly Case[], extra: Partial<Settings> = {}): Promise<StepRecord[]> {
    const records: StepRecord[] = [];
    for (let rest = [...cases]; rest.length > 0; ) {
      const doomed = ({ steps }: Case) =>
        steps.some((step) => (this.#deaths.get(kindOf(step)) ?? 0) >= MAX_KNOWN_DEATHS);
      for (const { scenario } of rest.filter(doomed)) this.#count(scenario, 'skipped');
      rest = rest.filter((it) => !doomed(it));
      if (rest.length === 0) break;
      const timeoutFactor = this.#timeoutFactor;
      const { record, begun, cutShort } = await this.#runTogether(rest, extra);
      const confirmed = await this.#followUp(record, begun);
      // Run the last case again if the timeouts were too short for the driver, or a device could not be brought back.
      const again =
        (record.fatal && !confirmed && timeoutFactor < this.#timeoutFactor) || (cutShort && begun.length > 1);
      const finished = rest.splice(0, begun.length - Number(again));
      for (const { scenario } of finished) this.#count(scenario, 'cases');
      records.push(...record.steps);
    }
    return records;
  }

  async #runTogether(cases: readonly Case[], extra: Partial<Settings>) {
    const trial = await Trial.open(this.#context, this.#context.scale(this.#timeoutFactor), extra);
    const begun: Case[] = [];
    let cutShort = false;
    for (const next of cases) {
      if (begun.length > 0 && (trial.over || next.steps[0]?.verb === 'load')) break;
      begun.push(next);
      for (const step of next.steps) {
        const wasOver = trial.over;
        cutShort ||=
          (await trial.run(step)).status === 'skipped' && step.verb === 'probe' && trial.over && !wasOver;
      }
    }
    return { record: await trial.close(), begun, cutShort };
  }

  /** The bugs in `record` that are neither findings yet nor symptoms of a finding. */
  #fresh(record: TrialRecord): Bug[] {
    const bugs = diagnose(this.#context, record);
    for (const { key, symptoms } of bugs)
      if (this.#found.has(key)) for (const it of symptoms) this.#symptoms.add(it);
    return bugs.filter(({ key }) => !this.#found.has(key) && !this.#symptoms.has(key));
  }

  /** Shrinks and confirms each new bug in `record`. Returns whether all were confirmed. */
  async #followUp(record: TrialRecord, cases: readonly Case[]): Promise<boolean> {
    let confirmed = true;
    for (const bug of this.#fresh(record)) {
      if (this.#symptoms.has(bug.key)) continue;
      const { tries = 0 } = this.#unconfirmed.get(bug.key) ?? {};
      const short = tries < MAX_FOLLOW_UPS ? await this.#shrink(bug, cases, record) : undefined;
      // Short timeouts may catch a hang at an earlier line than the one where the driver stays stuck.
      const same = (other: Bug) =>
        other.key === bug.key || (other.violation.kind === 'hang' && bug.violation.kind === 'hang');
      const again = short && (await this.#show(same, short.steps, Infinity));
      if (short && again) {
        if (again.key !== bug.key) this.#symptoms.add(bug.key);
        if (this.#found.has(again.key)) continue;
        this.#add(again, short);
        continue;
      }
      confirmed = false;
      this.#unconfirmed.set(bug.key, { bug, tries: tries + 1 });
      const mayBeFalseAlarm = bug.violation.kind === 'hang' || (short && bug.violation.kind === 'leak');
      if (mayBeFalseAlarm && this.#timeoutFactor < 256) this.#timeoutFactor *= 4;
    }
    if (confirmed) this.#noteDeath(record);
    return confirmed;
  }

  #noteDeath({ fatal, faultReport, steps }: TrialRecord): void {
    const last = steps.at(-1);
    if (!fatal || !last) return;
    // A spin takes a whole timeout to notice, so one is enough to skip such steps. Other deaths show at once.
    const cost = faultReport?.kind === 'hang' ? MAX_KNOWN_DEATHS : 1;
    this.#deaths.set(kindOf(last.step), (this.#deaths.get(kindOf(last.step)) ?? 0) + cost);
  }

  /** Runs `steps`, and gives the first `wanted` bug that they show. A bug with a control run must pass that too. */
  async #show(
    wanted: (bug: Bug) => boolean,
    steps: readonly Step[],
    timeoutFactor: number,
  ): Promise<Bug | undefined> {
    const context = this.#context;
    const record = await runTrial(context, steps, context.scale(timeoutFactor));
    const bug = diagnose(context, record).find(wanted);
    const { control, at = 0 } = bug?.violation ?? {};
    if (!control) return bug;
    const kept = record.steps.slice(0, at + 1).filter((_, index) => !control.includes(index));
    const rerun = await runTrial(
      context,
      kept.map(({ step }) => step),
      context.scale(timeoutFactor),
    );
    const [earlier, later] = rerun.steps.slice(kept.length - 2);
    return earlier && later?.status === 'done' && regression(earlier, later) === undefined ? bug : undefined;
  }

  /** The fewest steps found that show the bug with the current timeouts; `undefined` if the bug does not come back. */
  async #shrink(
    { key, violation }: Bug,
    cases: readonly Case[],
    record: TrialRecord,
  ): Promise<Case | undefined> {
    const shows = async (steps: readonly Step[]) =>
      (await this.#show((bug) => bug.key === key, steps, this.#timeoutFactor)) !== undefined;
    const all = cases.flatMap(({ steps }) => steps);
    // A trial's record begins with the load, whether its steps do or not.
    const index = Math.min(
      (violation.began ?? violation.at) - Number(all[0]?.verb !== 'load'),
      all.length - 1,
    );
    let end = 0;
    const own = cases.find(({ steps }) => (end += steps.length) > index);
    if (!own) return undefined;
    const whole = record.fatal ? all.slice(0, record.steps.length) : all;
    for (const steps of cases.length > 1 ? [own.steps, whole] : [own.steps]) {
      if (await shows(steps)) return { scenario: own.scenario, steps: await shrink(steps, shows) };
    }
    return undefined;
  }

  #add({ key, facts, symptoms, needsUnload }: Bug, { scenario, steps }: Case): void {
    const context = this.#context;
    const describe = (step: Step) =>
      describeStep(
        step,
        context.devices,
        step.verb === 'call' ? describeArguments(context.argumentsOf(step)) : '',
      );
    const text = formatSteps(steps);
    const told: Step[] = steps.length > 0 ? [...steps] : [{ verb: 'load' }];
    if (needsUnload && told.at(-1)?.verb !== 'unload') told.push({ verb: 'unload' });
    this.#found.set(key, {
      ...facts,
      scenario,
      sequence: told.map(describe),
      steps: text,
      replay: replayCommand(context.setup.module, context.options, ['--replay', text]),
    });
    for (const symptom of symptoms) this.#symptoms.add(symptom);
    this.#changed(scenario);
  }
}
