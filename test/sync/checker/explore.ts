/** Visits every interleaving of a scenario, depth first, and reports the first one that breaks a rule. */
import { FIRST_SLOT, SLOT_WORDS, WRITE } from '../../../src/sync/layout.ts';
import { ACTIONS, type Action } from './actions.ts';
import { EVENT, Machine, type Program, type State } from './machine.ts';
import type { Hooks, LockCode } from './sandbox.ts';
import { Seen } from './seen.ts';
import { ASLEEP, DEAD, DIED, LISTENING, Rules, WOKEN, type World } from './world.ts';

export interface Scenario {
  /** What each thread does. */
  readonly threads: readonly (readonly Action[])[];
  /** How many threads may die, each before any of its steps. Its clean-up then races with the living. */
  readonly deaths?: number;
  /** The threads that may become overdue while they wait; all when omitted. */
  readonly impatient?: readonly number[];
  /** Threads claim their slots as part of the race, and may `detach`. */
  readonly joining?: boolean;
  /** Tells the rounds of retry loops apart. That takes more states, and shows that no loop is endless. */
  readonly countRounds?: boolean;
}

export interface Verdict {
  readonly states: number;
  /** The broken rule, then the steps that led there. */
  readonly fault?: string;
}

/** No correct schedule comes near this. */
const LONGEST_SCHEDULE = 1500;
const MOVES = ['step', 'timeout', 'abort', 'death'] as const;
type Move = (typeof MOVES)[number];

function programOf(actions: readonly Action[], threadId: number, joining: boolean): Program {
  return {
    name: `thread ${threadId}`,
    threadId,
    run(thread) {
      if (!joining) thread.lock.claimSlot();
      thread.pause();
      for (const action of actions) {
        thread.aboutWriting = /write/i.test(action);
        ACTIONS[action](thread);
        thread.aboutWriting = false;
      }
    },
  };
}

class Explorer {
  readonly seen = new Seen();
  readonly #scenario: Scenario;
  readonly #machine: Machine;
  readonly #rules: Rules;
  readonly #reapers: State[];
  /** One world for each depth, used again and again. */
  readonly #worlds: World[] = [];

  constructor(load: (hooks: Hooks) => LockCode, scenario: Scenario) {
    const { length } = scenario.threads;
    this.#scenario = scenario;
    this.#machine = new Machine(load, FIRST_SLOT + length * SLOT_WORDS, !scenario.countRounds);
    this.#rules = new Rules(this.#machine, length);
    this.#reapers = scenario.threads.map((_, threadId) => {
      const made = this.#machine.start({ name: `reaper ${threadId}`, threadId, run: (it) => it.reap() });
      // Past the one load that the lock's constructor makes.
      return this.#machine.after(made, 0);
    });
  }

  /** The world in which every thread has just left the starting line. */
  begin(): World {
    const { threads, joining = false } = this.#scenario;
    const rules = this.#rules;
    const world = rules.create();
    for (const [thread, actions] of threads.entries()) {
      rules.enter(world, thread, this.#machine.start(programOf(actions, thread, joining)));
      while (rules.stateOf(world, thread).step.kind !== 'pause') rules.step(world, thread);
    }
    rules.slotsAreFixed = !joining;
    for (const thread of threads.keys()) rules.step(world, thread);
    return world;
  }

  /** A fault that can be reached from `world`, followed by the steps to it, last first. */
  visit(world: World, depth: number, deaths: number): string[] | undefined {
    if (!this.seen.add(world)) return undefined;
    const fault = depth > LONGEST_SCHEDULE ? 'livelock' : this.#rules.faultOf(world);
    if (fault) return [fault];
    const next = (this.#worlds[depth] ??= world.slice());
    let atRest = true;
    for (const move of MOVES) {
      if (move === 'death' && deaths === 0) break;
      for (let thread = 0; thread < this.#reapers.length; thread++) {
        if (!this.#allows(world, thread, move)) continue;
        if (move === 'step') atRest = false;
        next.set(world);
        this.#make(next, thread, move);
        const found = this.visit(next, depth + 1, deaths - Number(move === 'death'));
        if (found) return [...found, this.#describe(world, thread, move)];
      }
    }
    const faultAtRest = atRest && this.#rules.faultAtRest(world);
    return faultAtRest ? [faultAtRest] : undefined;
  }

  #allows(world: World, thread: number, move: Move): boolean {
    const rules = this.#rules;
    if (move === 'death') return rules.get(world, thread, DEAD) === 0;
    const { kind, a, b } = rules.stateOf(world, thread).step;
    const asleep = rules.get(world, thread, ASLEEP) === 1;
    if (move === 'abort') return kind === 'loop' && b === 1;
    if (move === 'timeout') {
      const isTimed = kind === 'loop' ? a === 1 : asleep && b === 1;
      return isTimed && (this.#scenario.impatient?.includes(thread) ?? true);
    }
    return kind === 'loop' ? rules.get(world, thread, LISTENING) === WOKEN : kind !== 'done' && !asleep;
  }

  #make(world: World, thread: number, move: Move): void {
    const rules = this.#rules;
    if (move === 'step') return rules.step(world, thread);
    if (move !== 'death') return rules.answer(world, thread, EVENT[move]);
    const { holding, aboutWriting } = rules.stateOf(world, thread);
    const blame = aboutWriting ? DIED.aboutWriting : DIED.innocent;
    rules.set(world, thread, DEAD, holding === WRITE ? DIED.writing : blame);
    rules.set(world, thread, LISTENING, 0);
    // SAFETY: there is a reaper for each thread.
    rules.enter(world, thread, this.#reapers[thread]!);
  }

  #describe(world: World, thread: number, move: Move): string {
    const { program, step, frames } = this.#rules.stateOf(world, thread);
    const what = move === 'step' ? `${step.kind} [${step.address}] ${step.a} ${step.b}` : move;
    const callers = frames.slice(1).map((frame) => frame.split('(')[0]);
    return `${program.name}: ${what} in ${callers.join(' > ')}`;
  }
}

export function explore(load: (hooks: Hooks) => LockCode, scenario: Scenario): Verdict {
  const explorer = new Explorer(load, scenario);
  const [fault, ...steps] = explorer.visit(explorer.begin(), 0, scenario.deaths ?? 0) ?? [];
  return { states: explorer.seen.size, ...(fault && { fault: [fault, ...steps.reverse()].join('\n') }) };
}
