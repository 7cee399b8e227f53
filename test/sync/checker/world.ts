/** One state of the whole system, in one array: the words of the lock that can change, then each thread. */
import * as layout from '../../../src/sync/layout.ts';
import { EVENT, type Machine, type State } from './machine.ts';

const { FIRST_SLOT, SLOT_WORDS, GATE, NEXT_TICKET, SLOTS_USED, OWNER_DIED, MEASURED } = layout;
const { STATE, READING, WAIT, WRITING, THREAD, WRITE, TICKET } = layout;

// A thread's cells.
const AT = 0;
export const ASLEEP = 1;
/** The address of its pending `waitAsync`, or `WOKEN`. */
export const LISTENING = 2;
export const DEAD = 3;
const CELLS = 4;
export const WOKEN = -1;
// Values of `DEAD`.
export const DIED = { innocent: 1, aboutWriting: 2, writing: 3 } as const;

export type World = Int32Array;

const slotAt = (index: number) => FIRST_SLOT + index * SLOT_WORDS;

/** How worlds are laid out, how a step changes one, and what must be true of it. */
export class Rules {
  readonly #machine: Machine;
  readonly #threads: number;
  readonly #cellOf: number[] = [];
  readonly #memory: number;
  /** Set once each thread has the slot of its own number for good. */
  slotsAreFixed = false;

  constructor(machine: Machine, threads: number) {
    this.#machine = machine;
    this.#threads = threads;
    const addresses = [GATE, NEXT_TICKET, SLOTS_USED, OWNER_DIED, MEASURED];
    for (let slot = 0; slot < threads; slot++) {
      for (let word = STATE; word <= THREAD; word++) addresses.push(slotAt(slot) + word);
    }
    for (const [cell, address] of addresses.entries()) this.#cellOf[address] = cell;
    this.#memory = addresses.length;
  }

  create(): World {
    const world = new Int32Array(this.#memory + CELLS * this.#threads);
    // The second ticket wraps around.
    world[this.#cell(NEXT_TICKET)] = 2 ** 31 - TICKET;
    return world;
  }

  get(world: World, thread: number, cell: number): number {
    return world[this.#memory + CELLS * thread + cell] ?? 0;
  }

  set(world: World, thread: number, cell: number, value: number): void {
    world[this.#memory + CELLS * thread + cell] = value;
  }

  stateOf(world: World, thread: number): State {
    // SAFETY: only `enter` writes this cell, with the id of a state.
    return this.#machine.states[this.get(world, thread, AT)]!;
  }

  /** Moves the thread on to `state`, and past loads of words that no other thread writes. */
  enter(world: World, thread: number, state: State): void {
    let at = state;
    while (this.slotsAreFixed && at.step.kind === 'load') {
      const { address } = at.step;
      if (address !== SLOTS_USED && address !== slotAt(thread) + WAIT) break;
      at = this.#machine.after(at, this.#word(world, address));
    }
    this.set(world, thread, AT, at.id);
    this.set(world, thread, ASLEEP, 0);
  }

  answer(world: World, thread: number, answer: number): void {
    this.enter(world, thread, this.#machine.after(this.stateOf(world, thread), answer));
  }

  /** Does the thread's next step. It must be awake, and in its event loop only if it has been woken. */
  step(world: World, thread: number): void {
    const { kind, address, a } = this.stateOf(world, thread).step;
    if (kind === 'wait' && this.#word(world, address) === a) return this.set(world, thread, ASLEEP, 1);
    if (kind === 'waitAsync' && this.#word(world, address) === a) {
      this.set(world, thread, LISTENING, address);
      return this.answer(world, thread, 1);
    }
    if (kind === 'loop') this.set(world, thread, LISTENING, 0);
    if (kind === 'notify') this.#notify(world, address);
    this.answer(world, thread, this.#access(world, this.stateOf(world, thread)));
  }

  /** What is wrong with a world at any time. */
  faultOf(world: World): string | undefined {
    let holders = 0;
    let writers = 0;
    let writerDied = false;
    for (let thread = 0; thread < this.#threads; thread++) {
      const { holding } = this.stateOf(world, thread);
      if (holding !== 0) holders++;
      if (holding === WRITE) writers++;
      if (this.get(world, thread, DEAD) === DIED.writing) writerDied = true;
    }
    if (writers > 0 && holders > 1) return 'exclusion: a writer shares the lock';
    if (writerDied && holders > 0 && !this.#word(world, OWNER_DIED)) {
      return 'ownerDied: a holder is not told of a dead writer';
    }
    return undefined;
  }

  /** What is wrong with a world in which nothing happens unless a timer fires or somebody gives up or dies. */
  faultAtRest(world: World): string | undefined {
    const threads = Array.from({ length: this.#threads }, (_, thread) => thread);
    const stuck = threads.find((thread) => this.stateOf(world, thread).step.kind !== 'done');
    if (stuck !== undefined) return `lost wake-up: thread ${stuck} waits for ever`;
    if (this.#word(world, GATE) !== 0) return 'clean-up: the gate is not clear';
    for (const index of threads) {
      const word = (offset: number) => this.#word(world, slotAt(index) + offset);
      const owner = word(THREAD) - 1;
      if (word(STATE) & READING || word(WAIT) || word(WRITING)) return `clean-up: slot ${index} is not idle`;
      if (owner >= 0 && this.get(world, owner, DEAD)) return `clean-up: dead thread ${owner} keeps a slot`;
      if (this.get(world, index, LISTENING) > 0) return `clean-up: thread ${index} is left in waitAsync`;
    }
    const blame = Math.max(...threads.map((thread) => this.get(world, thread, DEAD)));
    const flagged = this.#word(world, OWNER_DIED) === 1;
    if (flagged ? blame < DIED.aboutWriting : blame === DIED.writing) return `ownerDied: wrongly ${flagged}`;
    return undefined;
  }

  #cell(address: number): number {
    const cell = this.#cellOf[address];
    if (cell === undefined) throw new Error(`the lock touched word ${address}, which is not modelled`);
    return cell;
  }

  #word(world: World, address: number): number {
    return world[this.#cell(address)] ?? 0;
  }

  /** Gives the old value. The lock ignores that of `store` and `or`, so there 0 keeps equal states equal. */
  #access(world: World, { step: { kind, address, a, b } }: State): number {
    if (address === 0 || kind === 'notify' || kind === 'wait' || kind === 'waitAsync') return 0;
    const cell = this.#cell(address);
    const old = world[cell] ?? 0;
    if (kind === 'store' || kind === 'exchange') world[cell] = a;
    else if (kind === 'compareExchange' && old === a) world[cell] = b;
    else if (kind === 'add') world[cell] = old + a;
    else if (kind === 'sub') world[cell] = old - a;
    else if (kind === 'and') world[cell] = old & a;
    else if (kind === 'or') world[cell] = old | a;
    return kind === 'store' || kind === 'or' ? 0 : old;
  }

  #notify(world: World, address: number): void {
    for (let thread = 0; thread < this.#threads; thread++) {
      if (this.get(world, thread, LISTENING) === address) this.set(world, thread, LISTENING, WOKEN);
      if (this.get(world, thread, ASLEEP) && this.stateOf(world, thread).step.address === address) {
        this.answer(world, thread, EVENT.woken);
      }
    }
  }
}
