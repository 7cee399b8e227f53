/** All that the trials of one crash test share. */
import { InputError } from '../../base/errors.ts';
import { suggest } from '../../base/suggest.ts';
import type { WorkerManager } from '../../isolation/index.ts';
import type { CrashtestOptions } from '../api.ts';
import { guessArguments, startingWith } from '../plan/arguments.ts';
import type { StubConfig, Settings } from '../protocol.ts';
import { parametersOf } from '../plan/source-text.ts';
import { type Setup, setUp, Fixture } from './fixture.ts';
import { formatStep, type Step } from '../plan/steps.ts';
import { readManifest, readDriverUnderTest } from '../plan/driver-under-test.ts';
import { vocabularyOf } from '../plan/vocabulary.ts';
import { type TimeoutScale, scaleTimeouts, InstrumentedDriver } from './instrumented-driver.ts';

export class TestContext {
  readonly setup: Setup;
  readonly driver: InstrumentedDriver;
  readonly options: CrashtestOptions;
  /** The text of each callback, by the name of its task. */
  readonly callbackTexts: Record<string, string>;
  stubConfig: StubConfig = { presets: {}, port: '/dev/null' };
  /** The names of the devices under test, and the indexes of those that have been seen to bind. */
  devices: readonly string[] = [];
  readonly bindable = new Set<number>();
  /** The calls that have been seen to succeed, so that their arguments are not to blame for an error. */
  readonly workingCalls = new Map<string, Step>();

  private constructor(
    setup: Setup,
    driver: InstrumentedDriver,
    options: CrashtestOptions,
    callbackTexts: TestContext['callbackTexts'],
  ) {
    this.setup = setup;
    this.driver = driver;
    this.options = options;
    this.callbackTexts = callbackTexts;
  }

  /** Rejects with an `InputError` when `module` is not a driver. */
  static async open(module: string, options: CrashtestOptions, workers: WorkerManager): Promise<TestContext> {
    const dut = await readDriverUnderTest(module, options, workers);
    const driver = new InstrumentedDriver(dut, options.seed ?? 1, workers);
    let callbackTexts = {};
    const manifest = await readManifest(
      await driver.module(scaleTimeouts(dut.worker.timeoutMs, Infinity)),
      async () => {
        callbackTexts = await driver.agent.ask('callbackTexts');
      },
    );
    const unknown = Object.keys(options.calls ?? {}).find((op) => !manifest.ops.includes(op));
    if (unknown !== undefined)
      throw new InputError(`${module} has no op '${unknown}'${suggest(unknown, manifest.ops)}`);
    const context = new TestContext(setUp(dut, manifest), driver, options, callbackTexts);
    const { targets, core } = await Fixture.open(context.setup);
    context.devices = targets;
    await core.close();
    return context;
  }

  scale(timeoutFactor: number): TimeoutScale {
    return scaleTimeouts(this.setup.worker.timeoutMs, timeoutFactor);
  }

  settings({ timeouts }: TimeoutScale, extra: Partial<Settings>): Settings {
    const { worker, hardware, files } = this.setup;
    return {
      deadlineMs: worker.timeoutMs,
      timeouts,
      recordPoints: undefined,
      explain: false,
      stubDevices: hardware === 'stub' ? this.devices : [],
      stubConfig: this.stubConfig,
      locks: {
        rwsem: this.driver.mentions(/Rwsem/),
        asyncMutexFrom: this.driver.mentions(/async-mutex/) ? files.at(-1) : undefined,
      },
      ...extra,
    };
  }

  /** Whether the arguments of `op` have to be guessed, because `--call` gives none. */
  guesses(op: string): boolean {
    return !this.options.calls?.[op] && parametersOf(this.callbackTexts[`op:${op}`] ?? '').length > 0;
  }

  /** Values for a call or a write, from the words in the code of its op or `store`. */
  knownValues({ verb, name = '' }: Step): string[] {
    const wordsOf = (callback: string) =>
      vocabularyOf(this.callbackTexts[callback] ?? '', ...this.driver.files.values());
    if (verb === 'write') return wordsOf(`store:${name}`).map((word) => `${word}\n`);
    return verb === 'call' && this.guesses(name) ? wordsOf(`op:${name}`).map(startingWith) : [];
  }

  argumentsOf({ name = '', value = 'named' }: Step): readonly unknown[] {
    return (
      this.options.calls?.[name] ??
      guessArguments(parametersOf(this.callbackTexts[`op:${name}`] ?? ''), value)
    );
  }

  /** Whether a call has arguments that the op can be expected to handle. */
  hasValidArguments({ verb, name = '', value }: Step): boolean {
    return !this.guesses(name) || this.workingCalls.has(formatStep({ verb, name, value }));
  }
}
