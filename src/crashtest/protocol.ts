/** What the crash tester and its agent, which sits in the driver's worker, say to each other. */

export type FindingKind = 'leak' | 'crash' | 'hang' | 'use-after-remove' | 'lock' | 'contract';

/** `ones` and `zeros` are what every read gives; `lost-irq` keeps interrupts from the handler. */
export const HARDWARE_FAULTS = ['ones', 'zeros', 'lost-irq'] as const;
export type HardwareFault = (typeof HARDWARE_FAULTS)[number];

/** What goes wrong during one step. All counts start at 1. */
export interface FaultInjection {
  /** This acquisition or I/O fails. */
  readonly fail?: number | undefined;
  readonly hardwareFault?: HardwareFault | undefined;
  /** The register read from which the hardware lies; the first by default. */
  readonly from?: number | undefined;
  /** The driver is held at this wait until the next step has done its work. */
  readonly pause?: number | undefined;
  /** Seeds delays in the runtime's answers. */
  readonly delay?: number | undefined;
}

/** The places in one step at which trouble is worth making, as the counts that `Trouble` takes. */
export interface InjectionPoints {
  readonly requests: number[];
  readonly reads: number[];
  readonly waits: number[];
  interrupts: number;
  /** How many requests it made in all. */
  total: number;
}

/** What the driver is told of the devices that were made up for it. */
export interface StubConfig {
  /** The value that a register always reads as, by `SPACE:OFFSET`. */
  readonly presets: Readonly<Record<string, number>>;
  /** The file that stands for a serial port, so that no real one is opened. */
  readonly port: string;
}

/** How long the agent waits before it takes the driver for stuck. */
export interface Timeouts {
  /** Real time, for one callback in all. */
  readonly callbackMs: number;
  /** Real time, for something that the agent cannot see coming. */
  readonly idleMs: number;
  /** Real time, for a driver that talks to the outside world. */
  readonly ioMs: number;
  /** Real time that hardware or the outside world gets to answer before the driver's sleep is skipped. */
  readonly answerMs: number;
  /** Real time, for a socket or child to close. */
  readonly closeMs: number;
  /** How many requests one callback may make. */
  readonly requests: number;
}

export interface Settings {
  /** A callback's deadline, in the driver's time: skipped sleeps count. */
  readonly deadlineMs: number;
  readonly timeouts: Timeouts;
  /** Take a census of each step: of a long one's distinct call paths, or of its every request. */
  readonly recordPoints: 'paths' | 'all' | undefined;
  /** Note what a probe looks for, which shows through in `platformData` and `params`. */
  readonly explain: boolean;
  /** The devices that the agent pretends for. */
  readonly stubDevices: readonly string[];
  readonly stubConfig: StubConfig;
  /** The lock libraries that the driver imports, and the file that it finds them from. */
  readonly locks: { readonly rwsem: boolean; readonly asyncMutexFrom: string | undefined };
}

/** What is repeated while memory is watched: a probe and its remove, or a suspend and its resume. */
export type Cycle = 'binding' | 'sleep';

export interface MemoryUse {
  readonly bytes: number;
  /** How many `dev` objects of ended bindings are still reachable. */
  readonly devices: number;
}

/** What the agent can be asked: each is a method of this name. */
export interface AgentCommands {
  configure(settings: Settings): Promise<void>;
  /** The text of each callback, by the name of its task. */
  callbackTexts(): Record<string, string>;
  beginStep(injection: FaultInjection, index: number): void;
  endStep(): InjectionPoints;
  /** Lets a paused callback go on. */
  unpause(): void;
  /** Lets this much of the driver's time pass. */
  advance(ms: number): Promise<void>;
  /** Runs a device's interrupt handler though nothing happened. */
  interrupt(device: string): Promise<void>;
  measure(): MemoryUse;
  /** Starts noting which of the driver's collections grow. */
  watchGrowth(cycle: Cycle): void;
  /** The stack at which a collection that grew in each of `cycles` was added to. */
  grownAt(cycles: number): string | undefined;
}

export interface Command {
  readonly id: number;
  readonly name: keyof AgentCommands;
  readonly args: readonly unknown[];
}

/** One sign of a bug. Stacks are V8's text. */
export interface Violation {
  readonly kind: FindingKind;
  /** Which check saw it. With the place, it tells one bug from another. */
  readonly rule: string;
  readonly message: string;
  readonly stack?: string | undefined;
  /** `probe`, `op:NAME`, `store:NAME`, `timer` and so on. It gives the place where the stack does not. */
  readonly callback?: string | undefined;
  /** What the callback returned, as source text, to tell which of its `return` statements is meant. */
  readonly returned?: string | undefined;
  /** The index of the step in which it began, if it shows only later. */
  readonly began?: number | undefined;
  /** Numbers the binding concerned. */
  readonly binding?: number | undefined;
  /** The device was touched on behalf of another, or of the driver: something still refers to it. */
  readonly retained?: boolean | undefined;
  /** Another place that takes part. */
  readonly related?: { readonly note: string; readonly stack: string } | undefined;
  /** No finding alone, but the cause if the driver goes on to crash. */
  readonly latent?: boolean | undefined;
}

export interface Failure {
  readonly message: string;
  readonly stack: string | undefined;
  /** The errno's name, if the callback returned one. */
  readonly returned: string | undefined;
  /** The stack at which it had read `drvdata` after the unbind. */
  readonly staleRead?: string | undefined;
}

export type Observation =
  | { readonly type: 'reply'; readonly id: number; readonly value: unknown }
  | { readonly type: 'violation'; readonly violation: Violation }
  | {
      readonly type: 'failed';
      readonly callback: string;
      readonly device?: string;
      readonly failure: Failure;
    }
  | {
      readonly type: 'probed';
      /** The made-up registers that it read, in order, and how many requests it made in all. */
      readonly registers: readonly string[];
      readonly requests: number;
      /** The keys that it looked for in `platformData` or `params` in vain. */
      readonly missing: readonly string[];
    }
  /** The text of a callback that the driver has handed over since it loaded. */
  | { readonly type: 'source'; readonly callback: string; readonly text: string }
  | { readonly type: 'paused' }
  /** An op waits for something that may never come; the trial goes on without its answer. */
  | { readonly type: 'parked'; readonly device: string; readonly callback: string }
  /** A callback will not return, as a sighting has just said, and the agent ends the worker. */
  | { readonly type: 'stuck' }
  | { readonly type: 'child'; readonly pid: number; readonly running: boolean };

/** Ends the message of each error that the agent injects, and so marks the crash that such an error causes. */
export const INJECTED = '(injected)';

const ENGINE_ERRORS = new RegExp(
  [
    'Cannot (read|set) propert',
    'Cannot (destructure|convert (undefined|null)|mix BigInt|use .in. operator)',
    'Cannot access .* before initialization',
    'is not (a function|defined|(async )?iterable|a constructor)',
    'Assignment to constant',
    'Maximum call stack',
  ].join('|'),
);

/** Whether the JavaScript engine threw this, as for a property of `undefined`: nobody meant it as an answer. */
export function isEngineError(message: string): boolean {
  return ENGINE_ERRORS.test(message);
}

/** A task's name in plain words. */
export function labelOf(callback: string): string {
  const [kind = '', ...name] = callback.split(':');
  if (name.length > 0) return kind === 'op' ? `op '${name.join(':')}'` : `${kind} of '${name.join(':')}'`;
  return { irq: 'the interrupt handler', timer: 'a timer', unpause: 'an onRelease function' }[kind] ?? kind;
}
