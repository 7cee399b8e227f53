/**
 * Turns a thread's code into a state machine whose steps are its accesses to shared memory.
 *
 * A running function cannot be copied, so the machine runs it again from the start, answers its accesses
 * from a log and stops it at the next one. Each answer to each state is tried once, and remembered.
 *
 * Two histories are the same state when all that the code can still know is the same: the lock's fields,
 * and for each function under way its arguments and what its accesses and finished calls gave it.
 */
import { type Mode, SLOTS_USED } from '../../../src/sync/layout.ts';
import type { ThreadLock } from '../../../src/sync/thread-lock.ts';
import type { Hooks, LockCode } from './sandbox.ts';

const ACCESSES = [
  'load',
  'store',
  'exchange',
  'compareExchange',
  'add',
  'sub',
  'and',
  'or',
  'notify',
] as const;

export interface Step {
  readonly kind:
    | (typeof ACCESSES)[number]
    | 'wait'
    | 'waitAsync'
    /** The event loop, answered with an `EVENT`. `a` and `b` tell whether a timer or an abort may come. */
    | 'loop'
    /** Inside a critical section, or at the starting line. */
    | 'pause'
    | 'done';
  readonly address: number;
  readonly a: number;
  readonly b: number;
}

export const EVENT = { woken: 0, timeout: 1, abort: 2 } as const;

export interface State {
  readonly id: number;
  readonly step: Step;
  /** What the program believes that it holds. */
  readonly holding: Mode | 0;
  /** Whether it is anywhere between asking to write and having released. */
  readonly aboutWriting: boolean;
  readonly next: Map<number, State>;
  readonly program: Program;
  readonly log: readonly number[];
  readonly frames: readonly string[];
}

export interface Program {
  /** Unique in a scenario. */
  readonly name: string;
  readonly threadId: number;
  run(thread: Thread): void;
}

/** What a program has to work with. */
export interface Thread {
  readonly lock: ThreadLock;
  holding: Mode | 0;
  aboutWriting: boolean;
  pause(): void;
  reap(): void;
  /** An async acquisition; the function tells what has become of it. */
  request(mode: Mode, signal?: AbortSignal): () => 'pending' | 'granted' | 'aborted';
  /** Runs one event: a wake-up, a timer or, if it is given, `abort`. */
  runEvent(abort?: () => void): void;
}

/**
 * Retry loops, by the first thing that each round does. A round keeps nothing of those before it, apart
 * from the lock's fields and the clock, so forgetting them leaves a fifth as many states.
 */
const LOOP_HEADS = new Map([
  ['summarize', `load ${SLOTS_USED} `],
  ['_sleepUntilGranted', 'poll('],
  ['_advance', 'poll('],
  ['_pollRead', '_awaitsWriter('],
  ['_pollWrite', '_takeGate('],
]);

const STOP = Symbol('stop');

/** All that one run of a program changes outside the lock. */
class Run {
  clock = 0;
  timer: (() => void) | undefined;
  onWake: (() => void) | undefined;
  readonly outcomes: ('pending' | 'granted' | 'aborted')[] = [];
  position = 0;
  frames = [''];
  stoppedAt: Step = { kind: 'done', address: 0, a: 0, b: 0 };
  thread: Thread | undefined;
  readonly log: readonly number[];
  readonly from: State | undefined;

  constructor(log: readonly number[], from?: State) {
    this.log = log;
    this.from = from;
  }

  /** Whether it is past what earlier runs have followed. */
  get isNew(): boolean {
    return this.position === this.log.length;
  }
}

function fieldsOf(value: unknown): unknown {
  if (typeof value === 'function') return '';
  if (typeof value !== 'object' || value === null) return value;
  // Requests are linked both ways.
  return Object.entries(value).map(([name, field]) => (name === 'previous' ? '' : fieldsOf(field)));
}

export class Machine {
  readonly states: State[] = [];
  readonly #known = new Map<string, State>();
  readonly #code: LockCode;
  readonly #words: Int32Array;
  readonly #workerThreads = { threadId: 0 };
  readonly #forgetsRounds: boolean;
  #run = new Run([]);

  constructor(load: (hooks: Hooks) => LockCode, length: number, forgetsRounds: boolean) {
    this.#forgetsRounds = forgetsRounds;
    this.#code = load({ globals: this.#globals(), workerThreads: this.#workerThreads, trace: this.#trace });
    // Plain accesses are steps too.
    this.#words = new Proxy(new Int32Array(0), {
      get: (_, key) => (key === 'length' ? length : this.#step('load', Number(key))),
      set: (_, key, value: number) => this.#step('store', Number(key), value) !== undefined,
    });
  }

  start(program: Program): State {
    return this.#execute(program, new Run([]));
  }

  after(state: State, answer: number): State {
    let next = state.next.get(answer);
    if (!next) {
      next = this.#execute(state.program, new Run([...state.log, answer], state));
      state.next.set(answer, next);
    }
    return next;
  }

  #execute(program: Program, run: Run): State {
    this.#run = run;
    this.#workerThreads.threadId = program.threadId;
    try {
      run.thread = this.#thread(program.threadId);
      program.run(run.thread);
      if (run.timer) throw new Error('a timer was left running');
      run.frames = [];
    } catch (error) {
      if (error !== STOP) throw error;
    }
    const { stoppedAt: step, frames, log } = run;
    const key = [program.name, ...Object.values(step), this.#snapshot(), ...frames].join('|');
    const state = this.#known.get(key) ?? {
      id: this.states.length,
      step,
      holding: run.thread?.holding ?? 0,
      aboutWriting: run.thread?.aboutWriting ?? false,
      next: new Map(),
      program,
      log,
      frames,
    };
    if (!this.#known.has(key)) this.states.push(state);
    this.#known.set(key, state);
    return state;
  }

  #step(kind: Step['kind'], address = 0, a = 0, b = 0): number {
    const run = this.#run;
    const answer = run.log[run.position];
    if (answer === undefined) {
      run.stoppedAt = { kind, address, a, b };
      throw STOP;
    }
    run.position++;
    if (run.isNew && run.from) {
      run.frames = [...run.from.frames];
      this.#remember(`${kind} ${address} ${a} ${b}=${answer}`);
    }
    return answer;
  }

  #remember(fact: string): void {
    const { frames } = this.#run;
    const frame = frames.pop() ?? '';
    const head = this.#forgetsRounds && LOOP_HEADS.get(frame.slice(0, frame.indexOf('(')));
    const kept = head && fact.startsWith(head) ? frame.slice(0, frame.indexOf(';') + 1) : frame;
    frames.push(`${kept}${fact};`);
  }

  #snapshot(): string {
    const { clock, timer, onWake, outcomes, thread } = this.#run;
    const mine = [clock, Boolean(timer), Boolean(onWake), outcomes, thread?.holding, thread?.aboutWriting];
    return String([mine, fieldsOf(thread?.lock)]);
  }

  readonly #trace: Hooks['trace'] = (name, fn) => {
    const enter = (args: unknown[]) => {
      const numbers = args.filter((arg) => typeof arg === 'number');
      if (this.#run.isNew) this.#run.frames.push(`${name}(${numbers.join()})${this.#snapshot()};`);
    };
    const leave = (result: unknown) => {
      if (!this.#run.isNew) return;
      const call = this.#run.frames.pop()?.split(')', 1)[0];
      this.#remember(`${call}=${String(fieldsOf(result))}:${this.#snapshot()}`);
    };
    return function (this: unknown, ...args: unknown[]) {
      enter(args);
      const result = fn.apply(this, args);
      leave(result);
      return result;
    };
  };

  #globals(): Hooks['globals'] {
    const access = (kind: Step['kind']) => (_: unknown, address: number, a?: number, b?: number) =>
      this.#step(kind, address, a, b);
    const settle = (index: number, outcome: 'granted' | 'aborted') => () => {
      this.#run.outcomes[index] = outcome;
    };
    const promise = (executor: (resolve: () => void, reject: () => void) => void) => {
      const index = this.#run.outcomes.length - 1;
      this.#run.outcomes[index] = 'pending';
      executor(settle(index, 'granted'), settle(index, 'aborted'));
    };
    // oxlint-disable-next-line no-thenable -- it stands in for the promise of `waitAsync`
    const wake = { then: (onWake: () => void) => (this.#run.onWake = onWake) };
    return {
      Atomics: {
        ...Object.fromEntries(ACCESSES.map((kind) => [kind, access(kind)])),
        wait: (_: unknown, address: number, value: number, ms: number) => {
          const event = this.#step('wait', address, value, Number(Number.isFinite(ms)));
          if (event === EVENT.timeout) this.#run.clock += ms;
        },
        waitAsync: (_: unknown, address: number, value: number) => ({
          async: this.#step('waitAsync', address, value) === 1,
          value: wake,
        }),
      },
      performance: { now: () => this.#run.clock },
      setTimeout: (fire: () => void) => {
        this.#run.timer = fire;
        return true;
      },
      clearTimeout: () => (this.#run.timer = undefined),
      setInterval: () => {},
      clearInterval: () => {},
      Promise: class {
        static resolve = () => {};
        constructor(executor: Parameters<typeof promise>[0]) {
          promise(executor);
        }
      },
    };
  }

  #thread(threadId: number): Thread {
    const run = this.#run;
    const lock = new this.#code.ThreadLock(this.#words);
    return {
      lock,
      holding: 0,
      aboutWriting: false,
      pause: () => void this.#step('pause'),
      reap: () => this.#code.reap(this.#words, threadId),
      request(mode, signal) {
        // It stays so unless the lock makes a promise.
        const index = run.outcomes.push('granted') - 1;
        void lock.downAsync(mode, signal);
        return () => run.outcomes[index] ?? 'pending';
      },
      runEvent: (abort) => {
        const event = this.#step('loop', 0, Number(Boolean(run.timer)), Number(Boolean(abort)));
        const handler = [run.onWake, run.timer, abort][event];
        if (event === EVENT.woken) run.onWake = undefined;
        if (event === EVENT.timeout) run.timer = undefined;
        handler?.();
      },
    };
  }
}
