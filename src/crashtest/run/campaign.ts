/** One whole crash test: get devices bound, learn what the driver does, then put it through every scenario. */
import { InputError } from '../../base/errors.ts';
import type { WorkerManager } from '../../isolation/index.ts';
import type { CrashtestOptions, CrashtestReport } from '../api.ts';
import { GUESSES } from '../plan/arguments.ts';
import type { Progress } from '../process/job.ts';
import { findStubConfig } from './stub-config.ts';
import type { InjectionPoints } from '../protocol.ts';
import { TestContext } from './test-context.ts';
import { type Case, casesFor, withCleanup, type DriverProfile, on } from '../plan/scenarios.ts';
import { Search } from './search.ts';
import { formatStep, parseSteps, type Step } from '../plan/steps.ts';
import { isCustomBus } from '../plan/driver-under-test.ts';
import type { TrialRecord } from './trial.ts';

const MAX_DEVICES = 8;
/** Starting a worker costs more than a case does, so this many share one. */
const CASES_A_WORKER = 32;
const DEFAULT_SEQUENCES = 16;
const LIFECYCLE = 'probe, remove and probe again';

const pointsKey = ({ verb, device, name }: Step) => formatStep({ verb, device, name });

class Campaign {
  readonly #context: TestContext;
  readonly #search: Search;
  readonly #notes: string[] = [];
  #total = 0;

  constructor(context: TestContext, onProgress: (report: CrashtestReport, progress: Progress) => void) {
    this.#context = context;
    this.#search = new Search(context, (activity) => {
      const report = this.report(false);
      onProgress(report, {
        activity,
        done: this.#done,
        total: this.#total,
        findings: report.findings.length,
      });
    });
  }

  get #done(): number {
    return [...this.#search.tally.values()].reduce((sum, { cases, skipped }) => sum + cases + skipped, 0);
  }

  report(complete: boolean): CrashtestReport {
    const { setup, options, devices, bindable } = this.#context;
    const { findings, tally, unreproduced } = this.#search;
    const bound = bindable.size > 0;
    const once = unreproduced.map(
      ({ file, line, message }) => `seen once, and in no rerun: ${file}:${line}: ${message}`,
    );
    return {
      version: 1,
      driver: setup.manifest.name,
      seed: options.seed ?? 1,
      passed: complete && bound && findings.length === 0,
      bound,
      complete,
      devices: devices.slice(0, MAX_DEVICES),
      scenarios: [...tally].map(([name, counts]) => ({ name, ...counts })),
      findings,
      notes: [...this.#notes, ...once],
    };
  }

  async run(): Promise<void> {
    const { options, bindable, setup } = this.#context;
    const replay = options.replay === undefined ? undefined : parseSteps(options.replay);
    if (isCustomBus(setup.manifest.bus)) {
      this.#notes.push(
        `'${setup.manifest.bus}' is no built-in bus, so its devices have only the fields of the ID table`,
      );
    }
    const absent = replay?.find(({ device = -1 }) => device >= this.#context.devices.length);
    if (absent)
      throw new InputError(
        `--replay: there is no device ${absent.device}; was the finding made with --board?`,
      );
    this.#context.stubConfig = (await findStubConfig(this.#context)) ?? this.#context.stubConfig;
    if (replay) return this.#replay(replay);
    const survey = await this.#survey();
    const [first, ...others] = bindable;
    if (first === undefined) return;
    const cases = casesFor(
      await this.#learn([first, ...others], survey),
      options.seed ?? 1,
      options.sequences ?? DEFAULT_SEQUENCES,
    );
    const { index, count } = options.shard ?? { index: 1, count: 1 };
    const mine = cases.filter((_, at) => at % count === index - 1);
    this.#total = this.#done + mine.length;
    for (let at = 0; at < mine.length; at += CASES_A_WORKER)
      await this.#search.run(mine.slice(at, at + CASES_A_WORKER));
  }

  /**
   * Runs the steps of one finding. A full campaign would have learnt which devices bind and which calls succeed, and
   * the verifier needs both, so they are assumed for the devices and calls in `steps`.
   */
  async #replay(steps: readonly Step[]): Promise<void> {
    const context = this.#context;
    for (const { verb, device, name, value } of steps) {
      if (verb === 'probe' || verb === 'cycle') context.bindable.add(device ?? 0);
      if (verb === 'call') context.workingCalls.set(formatStep({ verb, name, value }), { verb, name, value });
    }
    // verb === 'cycle')) => A cycle repeats the calls that succeed. Find those in a separate campaign, whose findings
    // are discarded.
    if (steps.some(({ verb }) => verb === 'cycle')) {
      await new Campaign(context, () => {}).#actions(steps[0]?.device ?? 0, [], new Map());
    }
    const record = await this.#search.runWithFullTimeouts({ scenario: 'replay', steps }, {}, 'as given');
    if (record.steps.some(({ step, status }) => ['probe', 'cycle'].includes(step.verb) && status === 'done'))
      return;
    context.bindable.clear();
    if (this.#search.findings.length === 0) this.#notes.push('no device was bound by these steps');
  }

  /** Probes each device once. */
  async #survey(): Promise<TrialRecord> {
    const context = this.#context;
    const indexes = [...context.devices.keys()].slice(0, MAX_DEVICES);
    const steps = indexes.flatMap((device) => [on('probe', device), on('unbind', device)]);
    const record = await this.#search.runWithFullTimeouts(
      { scenario: LIFECYCLE, steps },
      { explain: true },
      'shrunk',
    );
    for (const { step, status } of record.steps) {
      if (step.verb === 'probe' && status === 'done') context.bindable.add(step.device ?? 0);
    }
    if (context.bindable.size === 0) this.#notes.push(this.#whyUnbound(record));
    return record;
  }

  #whyUnbound({ steps, fatal }: TrialRecord): string {
    const { devices, setup } = this.#context;
    const failed = steps.find(({ status }) => status === 'failed');
    const missing = new Set(
      steps.flatMap(({ observations }) =>
        observations.flatMap((it) => (it.type === 'probed' ? it.missing : [])),
      ),
    );
    let why = fatal ? 'the driver died first' : (failed?.error ?? 'its probe never ran');
    if (devices.length === 0)
      why = `none of ${setup.hardware === 'board' ? "the board's devices" : 'those that can be made up'} matches its ID table`;
    const lacking = missing.size > 0 ? ` It looked for ${[...missing].join(', ')}.` : '';
    const advice = fatal || setup.hardware === 'board' ? '' : ' Give it a device that it takes with --board.';
    return `no device was bound, so this is no pass: ${why}.${lacking}${advice}`;
  }

  /**
   * Tries each op and attribute, with further guesses while an op refuses its arguments. Gives the steps that the
   * driver survives, and adds their injection points to `pointsByStep`.
   */
  async #actions(
    device: number,
    files: TrialRecord['files'],
    pointsByStep: Map<string, InjectionPoints>,
  ): Promise<Step[]> {
    const context = this.#context;
    const { manifest } = context.setup;
    const attributes = [
      ...manifest.attributes.map((file) => ({ ...file, ofDevice: false })),
      ...manifest.deviceAttributes.map((file) => ({ ...file, ofDevice: true })),
      ...files,
    ];
    const candidates = [
      ...manifest.ops.map((name): Step => ({ verb: 'call', device, name })),
      ...attributes.flatMap(({ name, mode, ofDevice }): Step[] => {
        const target = { name, device: ofDevice ? device : undefined };
        const [read, write] = [
          { verb: 'read', ...target },
          { verb: 'write', ...target, value: 'same' },
        ] as const;
        return [...(mode & 0o444 ? [read] : []), ...(mode & 0o222 ? [write] : [])];
      }),
    ].filter(({ name = '' }) => !context.options.skip?.includes(name));
    const survived = new Map<string, Step>();
    let open = [...new Map(candidates.map((step) => [pointsKey(step), step])).values()];
    const refusing: Step[] = [];
    for (let round = 0; open.length > 0; round++) {
      const tried = open.flatMap((step) => {
        const value = [...GUESSES, ...context.knownValues(step)][round];
        if (value === undefined) refusing.push(step);
        return value === undefined ? [] : round > 0 ? { ...step, value } : step;
      });
      const cases = tried.map((step) =>
        withCleanup('each op and attribute', [on('probe', device), step, { verb: 'wait' }]),
      );
      const records = await this.#search.run(cases, { recordPoints: this.#depth });
      open = tried.filter((step) => {
        const record = records.findLast((it) => it.step === step);
        if (!record?.points) return false;
        const { verb, name = '', value } = step;
        if (record.status === 'done' || round === 0) {
          survived.set(pointsKey(step), step);
          pointsByStep.set(pointsKey(step), record.points);
        }
        if (verb === 'call' && record.status === 'done')
          context.workingCalls.set(formatStep({ verb, name, value }), step);
        return verb === 'call' && record.status === 'failed' && context.guesses(name);
      });
    }
    for (const { name } of refusing)
      this.#notes.push(`op '${name}' refused all guessed arguments; give it some with --call`);
    return [...survived.values()];
  }

  get #depth() {
    return this.#context.options.exhaustive ? 'all' : 'paths';
  }

  /** Runs the lifecycle with no faults, to learn what the scenarios are planned from. */
  async #learn(devices: DriverProfile['devices'], survey: TrialRecord): Promise<DriverProfile> {
    const [device] = devices;
    const [probe, wait] = [on('probe', device), { verb: 'wait' } as const];
    const plain: Case[] = [
      withCleanup(LIFECYCLE, [
        probe,
        on('interrupt', device),
        wait,
        on('unbind', device),
        wait,
        probe,
        on('remove', device),
        probe,
      ]),
      withCleanup('suspend and resume', [probe, { verb: 'suspend' }, wait, { verb: 'resume' }, wait]),
      ...devices
        .slice(1)
        .map((other) =>
          withCleanup(LIFECYCLE, [on('probe', other), wait, on('remove', other), on('probe', other)]),
        ),
    ];
    const pointsByStep = new Map<string, InjectionPoints>();
    const records = await this.#search.run(plain, { recordPoints: this.#depth });
    const [once, again] = records.filter(({ step }) => step === probe).map(({ points }) => points?.total);
    for (const { step, points } of records) {
      if (points && !pointsByStep.has(pointsKey(step))) pointsByStep.set(pointsKey(step), points);
    }
    const actions = await this.#actions(device, survey.files, pointsByStep);
    return {
      devices,
      actions,
      firstProbeDiffers: once !== again,
      knownValues: (step) => this.#context.knownValues(step),
      pointsOf: (step) => pointsByStep.get(pointsKey(step)),
    };
  }
}

/** `onProgress` is given the report so far whenever the report changes. */
export async function runCampaign(
  module: string,
  options: CrashtestOptions,
  workers: WorkerManager,
  onProgress: (report: CrashtestReport, progress: Progress) => void,
): Promise<CrashtestReport> {
  const campaign = new Campaign(await TestContext.open(module, options, workers), onProgress);
  await campaign.run();
  return campaign.report(true);
}
