/** All that the trials of one crash test share. */
import { InputError } from '../../base/errors.ts';
import { suggest } from '../../base/suggest.ts';
import type { WorkerManager } from '../../isolation/index.ts';
import type { CrashtestOptions } from '../api.ts';
import { guessArguments, startingWith } from '../plan/arguments.ts';
import type { Pretence, Settings } from '../protocol.ts';
import { parametersOf } from '../plan/source-text.ts';
import { type Setup, setUp, Stage } from './fixture.ts';
import { formatStep, type Step } from '../plan/steps.ts';
import { readManifest, readSubject } from '../plan/driver-under-test.ts';
import { vocabularyOf } from '../plan/vocabulary.ts';
import { type Pace, paceOf, WatchedDriver } from './instrumented-driver.ts';

export class Rig {
  readonly setup: Setup;
  readonly driver: WatchedDriver;
  readonly options: CrashtestOptions;
  /** The text of each callback, by the name of its task. */
  readonly sources: Record<string, string>;
  pretence: Pretence = { presets: {}, port: '/dev/null' };
  /** The names of the devices under test, and the indexes of those that have been seen to bind. */
  devices: readonly string[] = [];
  readonly binding = new Set<number>();
  /** The calls that have been seen to succeed, so that their arguments are not to blame for an error. */
  readonly workingCalls = new Map<string, Step>();

  private constructor(
    setup: Setup,
    driver: WatchedDriver,
    options: CrashtestOptions,
    sources: Rig['sources'],
  ) {
    this.setup = setup;
    this.driver = driver;
    this.options = options;
    this.sources = sources;
  }

  /** Rejects with an `InputError` when `module` is not a driver. */
  static async open(module: string, options: CrashtestOptions, host: WorkerManager): Promise<Rig> {
    const subject = await readSubject(module, options, host);
    const driver = new WatchedDriver(subject, options.seed ?? 1, host);
    let sources = {};
    const manifest = await readManifest(
      await driver.module(paceOf(subject.worker.timeoutMs, Infinity)),
      async () => {
        sources = await driver.agent.ask('sources');
      },
    );
    const unknown = Object.keys(options.calls ?? {}).find((op) => !manifest.ops.includes(op));
    if (unknown !== undefined)
      throw new InputError(`${module} has no op '${unknown}'${suggest(unknown, manifest.ops)}`);
    const rig = new Rig(setUp(subject, manifest), driver, options, sources);
    const { targets, core } = await Stage.open(rig.setup);
    rig.devices = targets;
    await core.close();
    return rig;
  }

  pace(slowness: number): Pace {
    return paceOf(this.setup.worker.timeoutMs, slowness);
  }

  settings({ patience }: Pace, extra: Partial<Settings>): Settings {
    const { worker, hardware, files } = this.setup;
    return {
      deadlineMs: worker.timeoutMs,
      patience,
      census: undefined,
      explain: false,
      madeUp: hardware === 'made-up' ? this.devices : [],
      pretence: this.pretence,
      locks: {
        rwsem: this.driver.mentions(/Rwsem/),
        asyncMutexFrom: this.driver.mentions(/async-mutex/) ? files.at(-1) : undefined,
      },
      ...extra,
    };
  }

  /** Whether the arguments of `op` have to be guessed. */
  guesses(op: string): boolean {
    return !this.options.calls?.[op] && parametersOf(this.sources[`op:${op}`] ?? '').length > 0;
  }

  /** Values for a call or a write, from the words in the code of its op or `store`. */
  knownValues({ verb, name = '' }: Step): string[] {
    const wordsOf = (callback: string) =>
      vocabularyOf(this.sources[callback] ?? '', ...this.driver.files.values());
    if (verb === 'write') return wordsOf(`store:${name}`).map((word) => `${word}\n`);
    return verb === 'call' && this.guesses(name) ? wordsOf(`op:${name}`).map(startingWith) : [];
  }

  argumentsOf({ name = '', value = 'named' }: Step): readonly unknown[] {
    return (
      this.options.calls?.[name] ?? guessArguments(parametersOf(this.sources[`op:${name}`] ?? ''), value)
    );
  }

  /** Whether a call has arguments that the op can be expected to handle. */
  isFair({ verb, name = '', value }: Step): boolean {
    return !this.guesses(name) || this.workingCalls.has(formatStep({ verb, name, value }));
  }
}
