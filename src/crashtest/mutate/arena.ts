/** Runs mutants one after another on one core, as faults in a live driver, and brings the driver back after each. */
import { InputError, messageOf } from '../../base/errors.ts';
import type { Driver, Fault } from '../../core/api.ts';
import type { DriverHost } from '../../host/index.ts';
import { guessArguments } from '../arguments.ts';
import type { JobMessage, JobOptions, MutantResult } from '../job.ts';
import { parametersOf } from '../source-text.ts';
import { setUp, Stage } from '../stage.ts';
import { readManifest, readSubject } from '../subject.ts';
import { Bystander } from './bystander.ts';
import { MutableDriver } from './mutable-driver.ts';
import type { Mutation } from './protocol.ts';
import { PHASES, Traffic, type Transcript } from './traffic.ts';

const REHEARSALS = 3;
const SHORTEST_DEADLINE_MS = 200;
const LONGEST_DEADLINE_MS = 12_800;
/** Every fault is restarted at once: quarantine would end the campaign. */
const RESTART = { max: Number.MAX_SAFE_INTEGER, withinMs: 0 };

class Arena {
  /** How often each site runs in the phases that a mutant lives through. */
  hits: ReadonlyMap<number, number> = new Map();
  readonly #stage: Stage;
  readonly #code: MutableDriver;
  readonly #driver: Driver;
  readonly #devices: readonly number[];
  readonly #traffic: Traffic;
  /** For each phase, the facts that the unmutated driver gave every time. */
  readonly #expected: Transcript[] = [];
  #faults: Fault[] = [];

  constructor(
    stage: Stage,
    code: MutableDriver,
    driver: Driver,
    devices: readonly number[],
    traffic: Traffic,
  ) {
    this.#stage = stage;
    this.#code = code;
    this.#driver = driver;
    this.#devices = devices;
    this.#traffic = traffic;
    stage.core.on('fault', (fault) => fault.driver === driver.name && this.#faults.push(fault));
  }

  async rehearse(): Promise<void> {
    const learn = async (phase: number) => {
      const facts = await this.#traffic.phase(phase, undefined, 0);
      const [fault] = this.#faults;
      if (fault)
        throw new InputError(`the driver faults with no mutation (${fault.message}); crash-test it first`);
      const known = (this.#expected[phase] ??= facts);
      for (const [key, fact] of known) if (facts.get(key) !== fact) known.delete(key);
    };
    for (let round = 0; round < REHEARSALS; round++) {
      await this.#driver.reload();
      await this.#stage.core.settle();
      await learn(0);
      const { hits: before } = this;
      const hits = await this.#code.count(async () => {
        for (const phase of PHASES.slice(1)) await learn(phase);
      });
      this.hits = round === 0 ? hits : new Map([...hits].filter(([site]) => before.has(site)));
    }
    if (this.hits.size === 0)
      throw new InputError('the driver has no code that calls, a sleep or a probe would run');
    const failure = await this.#recover(false);
    if (failure !== undefined) throw new InputError(`the driver does not serve with no mutation: ${failure}`);
  }

  /** The first fact of a phase that is not as it was in the rehearsals. */
  async #difference(
    phase: number,
    counts: (key: string, fact: string) => boolean,
  ): Promise<string | undefined> {
    const expected = this.#expected[phase];
    const facts = await this.#traffic.phase(phase, expected, this.#code.timeoutMs / 2);
    const [key] =
      [...(expected ?? [])].find(([key, fact]) => facts.get(key) !== fact && counts(key, fact)) ?? [];
    return key && `${key}: ${facts.get(key)?.slice(0, 200) ?? 'missing'}`;
  }

  /** Why the unmutated driver does not serve, if it does not. After a fault, the restart is the runtime's own. */
  async #recover(restarted: boolean): Promise<string | undefined> {
    const stage = this.#stage;
    const began = performance.now();
    let failure: string | undefined;
    this.#faults = [];
    try {
      if (!restarted) await this.#driver.reload();
      await stage.core.settle();
      // A mutant's probe may have refused a device.
      for (const device of this.#devices.flatMap((index) =>
        stage.isBound(index) ? [] : (stage.device(index) ?? []),
      ))
        await stage.bind(device);
      failure = await this.#difference(0, (key, fact) => fact === 'ok' || key === 'events');
    } catch (error) {
      failure = messageOf(error);
    }
    // The deadline follows the machine's load, so that a slow moment is not taken for a hang.
    const tookMs = performance.now() - began;
    const [used, fitting] = [
      this.#code.timeoutMs,
      SHORTEST_DEADLINE_MS * 2 ** Math.max(0, Math.ceil(Math.log2(tookMs / SHORTEST_DEADLINE_MS))),
    ];
    this.#code.timeoutMs = Math.min(LONGEST_DEADLINE_MS, fitting);
    const tooSlow = this.#faults.some(({ kind }) => kind === 'hang') || /ETIMEDOUT/.test(failure ?? '');
    if (failure === undefined || !tooSlow || used >= LONGEST_DEADLINE_MS) return failure;
    this.#code.timeoutMs = Math.min(LONGEST_DEADLINE_MS, Math.max(fitting, used * 4));
    return this.#recover(false);
  }

  async run(mutation: Mutation): Promise<Omit<MutantResult, 'bystander'>> {
    this.#faults = [];
    this.#code.arm(mutation);
    let wrong = false;
    for (const phase of PHASES.slice(1)) {
      const difference = await this.#difference(phase, () => true);
      wrong ||= difference !== undefined;
      if (
        this.#faults.length > 0 ||
        this.#driver.state !== 'running' ||
        /ETIMEDOUT|EOWNERDEAD/.test(difference ?? '')
      )
        break;
    }
    await this.#stage.core.settle();
    const restarted = this.#faults.length > 0;
    // A mutant that no call has brought down may still fault as it is replaced.
    const lived = this.#faults;
    const stopListening = this.#stage.core.on('fault', (fault) => !restarted && lived.push(fault));
    if (!restarted) await this.#driver.reload().catch(() => {});
    stopListening();
    const fault = lived[0]?.kind;
    const { reached } = this.#code;
    const outcome = fault ? 'contained' : wrong ? 'wrong' : 'harmless';
    return { mutation: mutation.kind, reached, outcome, fault, unrecovered: await this.#recover(true) };
  }
}

/** It stops after a mutant that has escaped, since the core can no longer be trusted. */
export async function runMutants(
  module: string,
  options: JobOptions,
  mutants: readonly number[],
  host: DriverHost,
  send: (message: JobMessage) => void,
): Promise<void> {
  const subject = await readSubject(module, options, host);
  if (subject.sources.some(({ type }) => String(type) === 'qemu')) {
    throw new InputError(
      "mutants run on simulated devices only; change the board's 'qemu' source to 'simulated'",
    );
  }
  const code = new MutableDriver(subject, host);
  const setup = setUp(subject, await readManifest(code));
  const stage = await Stage.open(setup);
  const bystander = await Bystander.start(stage, host);
  try {
    const driver = await stage.load(code, { restart: RESTART, timeoutMs: subject.worker.timeoutMs });
    const devices = [...stage.targets.keys()].slice(0, 2);
    let refusal = 'none matches its ID table';
    for (const device of devices.flatMap((index) => stage.device(index) ?? [])) {
      await stage.bind(device).catch((error: unknown) => (refusal = messageOf(error)));
    }
    const bound = devices.filter((index) => stage.isBound(index));
    if (bound.length === 0)
      throw new InputError(`no device was bound (${refusal}); give it a simulated one with --board`);
    const calls = setup.manifest.ops
      .filter((op) => !options.skip?.includes(op))
      .map((op) => ({
        op,
        args: options.calls?.[op] ?? guessArguments(parametersOf(code.opSources[op] ?? ''), 'named'),
      }));
    const arena = new Arena(stage, code, driver, bound, new Traffic(stage, bound, calls));
    await arena.rehearse();
    for (const mutant of mutants) {
      const mutation = code.pick(options.seed ?? 1, mutant, arena.hits);
      send({ type: 'mutating', driver: driver.name, mutant, description: code.describe(mutation) });
      const result = { ...(await arena.run(mutation)), bystander: await bystander.harm() };
      send({ type: 'mutant', result });
      if (result.unrecovered !== undefined || result.bystander !== undefined) return;
    }
  } finally {
    bystander.stop();
    await stage.core.close();
  }
}
