/** One run of a sequence of steps, on a fresh core and a fresh worker, with all that was seen. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { deferred } from '../../base/deferred.ts';
import { codeOf, detailsOf, InputError, messageOf } from '../../base/errors.ts';
import type { Driver } from '../../core/api.ts';
import type { AttributeInfo, FaultReport, DriverServices } from '../../core/driver-interface.ts';
import { perform, type StepResult } from './perform.ts';
import type { InjectionPoints, Observation, Settings } from '../protocol.ts';
import type { TestContext } from './test-context.ts';
import { Fixture } from './fixture.ts';
import { injectsFault, type Step } from '../plan/steps.ts';
import { AgentClient, type TimeoutScale } from './instrumented-driver.ts';

export interface StepRecord extends Partial<StepResult> {
  readonly step: Step;
  /** `skipped`: the step did not apply, as a call to an unbound device. `parked`: an op never answered. */
  status: 'running' | 'done' | 'failed' | 'parked' | 'skipped';
  error?: string;
  points?: InjectionPoints;
  /** No other device was bound, and no other step under way. */
  readonly alone: boolean;
  /** The step began while an earlier one was paused or still running. */
  readonly disturbed: boolean;
  readonly observations: Observation[];
}

export interface TrialRecord {
  /** The last is the unload that ends every trial, unless the driver died first. */
  readonly steps: readonly StepRecord[];
  /** How the worker died, unless the agent ended it. */
  readonly faultReport: FaultReport | undefined;
  /** The driver died, or was ended because it was stuck. */
  readonly fatal: boolean;
  readonly files: readonly (AttributeInfo & { readonly ofDevice: boolean })[];
}

export class Trial {
  readonly context: TestContext;
  readonly fixture: Fixture;
  agent = new AgentClient(() => {});
  driver: Driver | undefined;
  asleep = false;
  /** No further step can run: the driver is gone, or a device cannot be brought back. */
  over = false;
  readonly #scale: TimeoutScale;
  readonly #extra: Partial<Settings>;
  readonly #records: StepRecord[] = [];
  readonly #files: TrialRecord['files'][number][] = [];
  readonly #children = new Set<number>();
  readonly #parks = new Set<{ readonly key: string; readonly park: () => void }>();
  readonly #died = deferred();
  #faultReport: FaultReport | undefined;
  #refusal: InputError | undefined;
  #stuck = false;
  #paused = deferred();
  /** The steps that were left running, and the one among them that is paused. */
  #unfinished: Promise<void>[] = [];
  #pausedStep: Step | undefined;

  private constructor(context: TestContext, fixture: Fixture, scale: TimeoutScale, extra: Partial<Settings>) {
    this.context = context;
    this.fixture = fixture;
    this.#scale = scale;
    this.#extra = extra;
  }

  static async open(
    context: TestContext,
    scale: TimeoutScale,
    extra: Partial<Settings> = {},
  ): Promise<Trial> {
    return new Trial(context, await Fixture.open(context.setup), scale, extra);
  }

  /** The worker's answer, or `undefined` if it dies first. */
  unlessDead<T>(answer: Promise<T>): Promise<T | void> {
    return Promise.race([answer, this.#died.promise]);
  }

  async load(step: Step): Promise<void> {
    const { context } = this;
    const module = await context.driver.module(this.#scale);
    const start = async (services: DriverServices) => {
      const instance = await module.start(this.#intercept(services));
      this.agent = context.driver.agent;
      this.agent.listener = (observation) => this.#observe(observation);
      await this.unlessDead(this.agent.ask('configure', context.settings(this.#scale, this.#extra)));
      void this.agent.ask('beginStep', step, 0);
      return instance;
    };
    try {
      this.driver = await this.fixture.load(
        { start, files: module.files },
        { restart: false, timeoutMs: this.#scale.timeoutMs },
      );
    } catch (error) {
      this.over = true;
      this.#died.resolve();
      throw error;
    }
  }

  /** Wraps the core's services to see the files that the driver creates, and the worker's death. */
  #intercept(services: DriverServices): DriverServices {
    return {
      ...services,
      createFile: (attribute, binding) => {
        services.createFile(attribute, binding);
        this.#files.push({ ...attribute, ofDevice: binding !== undefined });
      },
      died: (faultReport) => {
        services.died(faultReport);
        if (faultReport.moving) return;
        this.#faultReport = faultReport;
        this.over = true;
        this.#died.resolve();
      },
    };
  }

  #observe(observation: Observation): void {
    if (observation.type === 'paused') this.#paused.resolve();
    else if (observation.type === 'stuck') this.#stuck = true;
    else if (observation.type === 'source')
      this.context.callbackTexts[observation.callback] ??= observation.text;
    else if (observation.type === 'child')
      this.#children[observation.running ? 'add' : 'delete'](observation.pid);
    else if (observation.type === 'parked') {
      [...this.#parks].find(({ key }) => key === `${observation.device} ${observation.callback}`)?.park();
    } else this.#records.at(-1)?.observations.push(observation);
  }

  async #perform(record: StepRecord): Promise<void> {
    const { step } = record;
    const parked = deferred<'parked'>();
    const key = `${this.fixture.targets[step.device ?? -1]} op:${step.name}`;
    const entry = { key, park: () => this.#parks.delete(entry) && parked.resolve('parked') };
    if (step.verb === 'call') this.#parks.add(entry);
    try {
      const performing = perform(this, step);
      const result = await (step.verb === 'load'
        ? performing
        : this.unlessDead(Promise.race([performing, parked.promise])));
      if (typeof result === 'string') record.status = result;
      else Object.assign(record, result, { status: result ? 'done' : 'failed' });
    } catch (error) {
      // Only a driver's own error has details, so a timeout without any is the runtime's deadline for the op.
      const unanswered = step.verb === 'call' && codeOf(error) === 'ETIMEDOUT' && !detailsOf(error);
      record.status = unanswered ? 'parked' : 'failed';
      record.error = messageOf(error);
      // The core refuses what the driver declares, such as an attribute's mode.
      if (step.verb === 'load' && error instanceof InputError) this.#refusal = error;
    } finally {
      this.#parks.delete(entry);
    }
  }

  async run(step: Step): Promise<StepRecord> {
    if (this.#records.length === 0 && step.verb !== 'load') await this.run({ verb: 'load' });
    const { fixture } = this;
    const disturbed = this.#unfinished.length > 0;
    const alone =
      !disturbed &&
      !step.overlap &&
      fixture.targets.every((_, index) => index === step.device || !fixture.isBound(index));
    const record: StepRecord = { step, status: 'running', alone, disturbed, observations: [] };
    if (this.over) return { ...record, status: 'skipped' };
    this.#records.push(record);
    this.#paused = deferred();
    // The agent has one injection at a time, so an overlapping step with none of its own leaves the current one in
    // force.
    if (!disturbed || injectsFault(step) || step.delay !== undefined)
      void this.agent.ask('beginStep', step, this.#records.length - 1);
    const performing = this.#perform(record);
    const pausedStep = this.#pausedStep;
    this.#pausedStep = undefined;
    if (pausedStep) await this.#unpauseAfter(pausedStep, step, performing);
    const pausing =
      step.pause === undefined ? [] : [this.#paused.promise.then(() => (this.#pausedStep = step))];
    if (!step.overlap) await Promise.race([performing, ...pausing]);
    this.#unfinished.push(performing);
    if (step.overlap || (this.#pausedStep && record.status === 'running')) return record;
    if (this.#pausedStep) void this.agent.ask('unpause');
    this.#pausedStep = undefined;
    await Promise.all(this.#unfinished.splice(0));
    const points = this.driver?.state === 'running' && (await this.unlessDead(this.agent.ask('endStep')));
    if (points) record.points = points;
    return record;
  }

  /**
   * Ends the pause of `pausedStep`. If the core lets `next` overtake the paused callback, `next` finishes first.
   * Otherwise `next` only gets to start: the core makes it wait for that callback, so awaiting it would deadlock.
   */
  async #unpauseAfter(pausedStep: Step, next: Step, performing: Promise<void>): Promise<void> {
    const isCall = ['call', 'read', 'write'].includes(pausedStep.verb);
    const overtakes = next.device !== pausedStep.device && next.verb === 'probe';
    const passes = isCall ? ['unplug', 'suspend', 'call', 'read', 'write'].includes(next.verb) : overtakes;
    await (passes ? performing : nextTurn());
    void this.agent.ask('unpause');
  }

  /** Unloads the driver, which is when the agent looks for what is left over. */
  async close(): Promise<TrialRecord> {
    if (!this.#faultReport && this.driver?.state === 'running') {
      this.over = false;
      await this.run({ verb: 'unload' });
    }
    await this.fixture.core.close();
    // This trial's driver started these processes, and they would outlive a worker thread.
    for (const pid of this.#children) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch {
        // The process has exited already.
      }
    }
    if (this.#refusal) throw this.#refusal;
    const faultReport = this.#stuck ? undefined : this.#faultReport;
    return { steps: this.#records, faultReport, fatal: this.#faultReport !== undefined, files: this.#files };
  }
}

export async function runTrial(
  context: TestContext,
  steps: readonly Step[],
  scale: TimeoutScale,
  extra?: Partial<Settings>,
) {
  const trial = await Trial.open(context, scale, extra);
  for (const step of steps.length > 0 ? steps : [{ verb: 'load' } as const]) await trial.run(step);
  return trial.close();
}
