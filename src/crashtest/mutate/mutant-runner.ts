/** Runs mutants one after another on one core, as faults in a live driver, and brings the driver back after each. */
import { codeOf, InputError, messageOf } from '../../base/errors.ts';
import type { Device, Driver, Fault } from '../../core/api.ts';
import type { MutantResult } from '../process/job.ts';
import type { Fixture } from '../run/fixture.ts';
import type { MutableDriver } from './mutable-driver.ts';
import type { Mutation } from './protocol.ts';
import { type Phase, PHASES, type Traffic, type Transcript } from './traffic.ts';

const BASELINE_ROUNDS = 3;
const SHORTEST_DEADLINE_MS = 250;
const LONGEST_DEADLINE_MS = 16_000;
/** After this many recoveries that meet the deadline, a deadline that had to be raised is lowered again. */
const RECOVERIES_BEFORE_LOWERING = 16;

/** A way in which the driver does not behave as in the baseline. */
interface Deviation {
  readonly message: string;
  readonly timedOut?: boolean;
}

export class MutantRunner {
  /** How often each site runs in the phases that a mutant lives through. */
  hits: ReadonlyMap<number, number> = new Map();
  readonly #fixture: Fixture;
  readonly #code: MutableDriver;
  readonly #driver: Driver;
  readonly #device: Device;
  readonly #traffic: Traffic;
  /** For each phase, the facts that the unmutated driver gave every time. */
  readonly #expected = new Map<Phase, Transcript>();
  #faults: Fault[] = [];
  #timelyRecoveries = 0;

  constructor(fixture: Fixture, code: MutableDriver, driver: Driver, device: Device, traffic: Traffic) {
    this.#fixture = fixture;
    this.#code = code;
    this.#driver = driver;
    this.#device = device;
    this.#traffic = traffic;
    fixture.core.on('fault', (fault) => fault.driver === driver.name && this.#faults.push(fault));
  }

  /** Runs the traffic with no mutation, to learn which facts are stable and which sites the traffic reaches. */
  async recordBaseline(): Promise<void> {
    const learn = async (phase: Phase) => {
      const facts = await this.#traffic.phase(phase, undefined, 0);
      const [fault] = this.#faults;
      if (fault)
        throw new InputError(`the driver faults with no mutation (${fault.message}); crash-test it first`);
      const known = this.#expected.get(phase) ?? facts;
      for (const [key, fact] of known) if (facts.get(key) !== fact) known.delete(key);
      this.#expected.set(phase, known);
    };
    for (let round = 0; round < BASELINE_ROUNDS; round++) {
      await this.#fixture.unbind(this.#device);
      await this.#fixture.bind(this.#device);
      await learn('calls');
      const { hits: before } = this;
      const hits = await this.#code.count(async () => {
        for (const phase of PHASES) await learn(phase);
      });
      this.hits = round === 0 ? hits : new Map([...hits].filter(([site]) => before.has(site)));
    }
    if (this.hits.size === 0)
      throw new InputError('the driver has no code that a call, a sleep or a probe would run');
    this.#code.timeoutMs = SHORTEST_DEADLINE_MS;
    this.#code.isolation = this.#driver.isolation;
    const failure = await this.#recover('reload');
    if (failure !== undefined) throw new InputError(`the driver does not serve with no mutation: ${failure}`);
  }

  /** Runs a phase, and gives the first fact that `counts` and differs from the baseline. */
  async #difference(phase: Phase, counts: (key: string, fact: string) => boolean, eventWaitMs: number) {
    const expected = this.#expected.get(phase);
    const facts = await this.#traffic.phase(phase, expected, eventWaitMs);
    const [key] =
      [...(expected ?? [])].find(([key, fact]) => facts.get(key) !== fact && counts(key, fact)) ?? [];
    if (key === undefined) return undefined;
    const fact = facts.get(key) ?? 'missing';
    return { message: `${key}: ${fact.slice(0, 200)}`, timedOut: fact === 'ETIMEDOUT' };
  }

  async #whyNotServing(how: 'restart' | 'rebind' | 'reload'): Promise<Deviation | undefined> {
    const fixture = this.#fixture;
    try {
      if (how === 'reload') await this.#driver.reload();
      if (how === 'rebind' && this.#device.driver) await fixture.unbind(this.#device);
      await fixture.core.settle();
      // A restart binds the device again by itself, unless the mutant died while the device was unbound.
      if (!this.#device.driver) await fixture.bind(this.#device);
      if (this.#device.driver !== this.#driver) return { message: 'its device is not bound to it' };
      return await this.#difference(
        'calls',
        (key, fact) => fact === 'ok' || key === 'events',
        this.#code.timeoutMs,
      );
    } catch (error) {
      return { message: messageOf(error), timedOut: codeOf(error) === 'ETIMEDOUT' };
    }
  }

  /**
   * Brings the unmutated driver back, and gives the reason if it does not serve. After a fault, the runtime restarts
   * the driver. If the mutant survived, its device is probed again, and failing that the driver is reloaded.
   */
  async #recover(how: 'restart' | 'rebind' | 'reload'): Promise<string | undefined> {
    const code = this.#code;
    this.#faults = [];
    const failure = await this.#whyNotServing(how);
    const tooSlow = this.#faults.some(({ kind }) => kind === 'hang' || kind === 'flood') || failure?.timedOut;
    if (failure !== undefined && how === 'rebind') return this.#recover('reload');
    if (tooSlow && code.timeoutMs < LONGEST_DEADLINE_MS) {
      // Unmutated code missed the deadline, which is therefore too short for this machine's load.
      code.timeoutMs *= 2;
      this.#timelyRecoveries = 0;
      return failure === undefined ? undefined : this.#recover('reload');
    }
    if (++this.#timelyRecoveries % RECOVERIES_BEFORE_LOWERING === 0)
      code.timeoutMs = Math.max(SHORTEST_DEADLINE_MS, code.timeoutMs / 2);
    return failure?.message;
  }

  async run(mutation: Mutation): Promise<Omit<MutantResult, 'bystander'>> {
    const code = this.#code;
    this.#faults = [];
    code.arm(mutation);
    let wrong = false;
    for (const phase of PHASES) {
      // A probe is slow, so that phase runs only for a mutation that no other phase reached.
      if (phase === 'probe' && code.reached) break;
      wrong = (await this.#difference(phase, () => true, code.timeoutMs / 5)) !== undefined;
      if ((wrong && code.reached) || this.#faults.length > 0 || this.#driver.state !== 'running') break;
    }
    // A call may time out before the stall behind it has been noticed.
    await code.disarm(() => this.#faults.length > 0 || this.#driver.state !== 'running');
    await this.#fixture.core.settle();
    const fault = this.#faults[0]?.kind;
    const { reached } = code;
    const outcome = fault ? 'contained' : wrong && reached ? 'wrong' : 'harmless';
    const unrecovered = await this.#recover(fault ? 'restart' : 'rebind');
    return { mutation: mutation.kind, reached, outcome, fault, unrecovered };
  }
}
