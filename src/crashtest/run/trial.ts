/** One run of a sequence of steps, on a fresh core and a fresh worker, with all that was seen. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { deferred } from '../../base/deferred.ts';
import { codeOf, InputError, messageOf } from '../../base/errors.ts';
import type { Driver } from '../../core/api.ts';
import type { AttributeInfo, FaultReport, DriverServices } from '../../core/driver-interface.ts';
import { perform, type Performance } from './perform.ts';
import type { Census, Observation, Settings } from '../protocol.ts';
import type { Rig } from './test-context.ts';
import { Stage } from './fixture.ts';
import { isTroubled, type Step } from '../plan/steps.ts';
import { Agent, type Pace } from './instrumented-driver.ts';

export interface StepRecord extends Partial<Performance> {
  readonly step: Step;
  /** `skipped`: it did not apply, as a call to an unbound device does not. */
  status: 'running' | 'done' | 'failed' | 'parked' | 'skipped';
  error?: string;
  census?: Census;
  /** No other device was bound, and no other step under way. */
  readonly alone: boolean;
  /** It ran beside a step that had trouble, or that had not ended. */
  readonly disturbed: boolean;
  readonly observations: Observation[];
}

export interface TrialRecord {
  /** The last is the unload that ends every trial, unless the driver died first. */
  readonly steps: readonly StepRecord[];
  /** How the worker died, if it did so by itself. */
  readonly death: FaultReport | undefined;
  /** The driver died, or was ended because it was stuck. */
  readonly fatal: boolean;
  readonly files: readonly (AttributeInfo & { readonly ofDevice: boolean })[];
}

export class Trial {
  readonly rig: Rig;
  readonly stage: Stage;
  agent = new Agent(() => {});
  driver: Driver | undefined;
  asleep = false;
  /** No further step can run: the driver is gone, or a device cannot be brought back. */
  over = false;
  readonly #pace: Pace;
  readonly #extra: Partial<Settings>;
  readonly #records: StepRecord[] = [];
  readonly #files: TrialRecord['files'][number][] = [];
  readonly #children = new Set<number>();
  readonly #parks = new Set<{ readonly key: string; readonly park: () => void }>();
  readonly #died = deferred();
  #death: FaultReport | undefined;
  #refusal: InputError | undefined;
  #stuck = false;
  #paused = deferred();
  /** The steps that were left running, and whether one of them is held. */
  #beside: Promise<void>[] = [];
  #holding: Step | undefined;

  private constructor(rig: Rig, stage: Stage, pace: Pace, extra: Partial<Settings>) {
    this.rig = rig;
    this.stage = stage;
    this.#pace = pace;
    this.#extra = extra;
  }

  static async open(rig: Rig, pace: Pace, extra: Partial<Settings> = {}): Promise<Trial> {
    return new Trial(rig, await Stage.open(rig.setup), pace, extra);
  }

  /** The worker's answer, or `undefined` if it dies first. */
  unlessDead<T>(answer: Promise<T>): Promise<T | void> {
    return Promise.race([answer, this.#died.promise]);
  }

  async load(step: Step): Promise<void> {
    const { rig } = this;
    const module = await rig.driver.module(this.#pace);
    const start = async (services: DriverServices) => {
      const instance = await module.start(this.#overhear(services));
      this.agent = rig.driver.agent;
      this.agent.listener = (observation) => this.#observe(observation);
      await this.unlessDead(this.agent.ask('configure', rig.settings(this.#pace, this.#extra)));
      void this.agent.ask('beginStep', step, 0);
      return instance;
    };
    try {
      this.driver = await this.stage.load(
        { start, files: module.files },
        { restart: false, timeoutMs: this.#pace.timeoutMs },
      );
    } catch (error) {
      this.over = true;
      this.#died.resolve();
      throw error;
    }
  }

  #overhear(services: DriverServices): DriverServices {
    return {
      ...services,
      createFile: (attribute, binding) => {
        services.createFile(attribute, binding);
        this.#files.push({ ...attribute, ofDevice: binding !== undefined });
      },
      died: (death) => {
        services.died(death);
        if (death.moving) return;
        this.#death = death;
        this.over = true;
        this.#died.resolve();
      },
    };
  }

  #observe(observation: Observation): void {
    if (observation.type === 'paused') this.#paused.resolve();
    else if (observation.type === 'stuck') this.#stuck = true;
    else if (observation.type === 'source') this.rig.sources[observation.callback] ??= observation.text;
    else if (observation.type === 'child')
      this.#children[observation.running ? 'add' : 'delete'](observation.pid);
    else if (observation.type === 'parked') {
      [...this.#parks].find(({ key }) => key === `${observation.device} ${observation.callback}`)?.park();
    } else this.#records.at(-1)?.observations.push(observation);
  }

  async #perform(record: StepRecord): Promise<void> {
    const { step } = record;
    const parked = deferred<'parked'>();
    const key = `${this.stage.targets[step.device ?? -1]} op:${step.name}`;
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
      record.status =
        step.verb === 'call' &&
        codeOf(error) === 'ETIMEDOUT' &&
        /did not answer within/.test(messageOf(error))
          ? 'parked'
          : 'failed';
      record.error = messageOf(error);
      // The core refuses what the driver declares, such as an attribute's mode.
      if (step.verb === 'load' && error instanceof InputError) this.#refusal = error;
    } finally {
      this.#parks.delete(entry);
    }
  }

  async run(step: Step): Promise<StepRecord> {
    if (this.#records.length === 0 && step.verb !== 'load') await this.run({ verb: 'load' });
    const { stage } = this;
    const disturbed = this.#beside.length > 0;
    const alone =
      !disturbed &&
      !step.overlap &&
      stage.targets.every((_, index) => index === step.device || !stage.isBound(index));
    const record: StepRecord = { step, status: 'running', alone, disturbed, observations: [] };
    if (this.over) return { ...record, status: 'skipped' };
    this.#records.push(record);
    this.#paused = deferred();
    // Steps that overlap share the trouble of the first that has any.
    if (!disturbed || isTroubled(step) || step.delay !== undefined)
      void this.agent.ask('beginStep', step, this.#records.length - 1);
    const performing = this.#perform(record);
    const held = this.#holding;
    this.#holding = undefined;
    if (held) await this.#releaseAfter(held, step, performing);
    const pausing = step.pause === undefined ? [] : [this.#paused.promise.then(() => (this.#holding = step))];
    if (!step.overlap) await Promise.race([performing, ...pausing]);
    this.#beside.push(performing);
    if (step.overlap || (this.#holding && record.status === 'running')) return record;
    if (this.#holding) void this.agent.ask('release');
    this.#holding = undefined;
    await Promise.all(this.#beside.splice(0));
    const census = this.driver?.state === 'running' && (await this.unlessDead(this.agent.ask('endStep')));
    if (census) record.census = census;
    return record;
  }

  /** The core makes most steps wait for a callback under way, so those cannot be waited for in turn. */
  async #releaseAfter(held: Step, next: Step, performing: Promise<void>): Promise<void> {
    const isCall = ['call', 'read', 'write'].includes(held.verb);
    const overtakes = next.device !== held.device && next.verb === 'probe';
    const passes = isCall ? ['unplug', 'suspend', 'call', 'read', 'write'].includes(next.verb) : overtakes;
    await (passes ? performing : nextTurn());
    void this.agent.ask('release');
  }

  /** Unloads the driver, which is when the agent looks for what is left over. */
  async close(): Promise<TrialRecord> {
    if (!this.#death && this.driver?.state === 'running') {
      this.over = false;
      await this.run({ verb: 'unload' });
    }
    await this.stage.core.close();
    // They are this trial's own, and a thread's children would outlive it.
    for (const pid of this.#children) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch {
        // It has ended by itself.
      }
    }
    if (this.#refusal) throw this.#refusal;
    const death = this.#stuck ? undefined : this.#death;
    return { steps: this.#records, death, fatal: this.#death !== undefined, files: this.#files };
  }
}

export async function runTrial(rig: Rig, steps: readonly Step[], pace: Pace, extra?: Partial<Settings>) {
  const trial = await Trial.open(rig, pace, extra);
  for (const step of steps.length > 0 ? steps : [{ verb: 'load' } as const]) await trial.run(step);
  return trial.close();
}
