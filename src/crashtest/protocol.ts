/** The messages between the crash tester and its agent in the driver's worker. */

export type FindingKind = 'leak' | 'crash' | 'hang' | 'use-after-remove' | 'lock' | 'contract';

/** With `ones` or `zeros`, every register read gives that value; `lost-irq` keeps interrupts from the handler. */
export const HARDWARE_FAULTS = ['ones', 'zeros', 'lost-irq'] as const;
export type HardwareFault = (typeof HARDWARE_FAULTS)[number];

/** The faults to inject during one step. All counts start at 1. */
export interface FaultInjection {
  /** The number of the request that fails. A request is any asynchronous call from the driver to the runtime. */
  readonly fail?: number | undefined;
  readonly hardwareFault?: HardwareFault | undefined;
  /** The number of the register read at which `hardwareFault` begins; the first by default. */
  readonly from?: number | undefined;
  /** The number of the wait at which the driver is paused until the next step has done its work. */
  readonly pause?: number | undefined;
  /** Seeds delays in the runtime's answers. */
  readonly delay?: number | undefined;
}

/** The points in one step at which a fault is worth injecting, as the counts that `FaultInjection` takes. */
export interface InjectionPoints {
  readonly requests: number[];
  readonly reads: number[];
  readonly waits: number[];
  interrupts: number;
  /** How many requests the step made in all. */
  total: number;
}

/** How the stub devices present themselves, so that the driver's probe accepts them. */
export interface StubConfig {
  /** The value that a register always reads as, by `SPACE:OFFSET`. */
  readonly presets: Readonly<Record<string, number>>;
  /** The file that stands for a serial port, so that no real one is opened. */
  readonly port: string;
}

/** How long the agent waits before it declares the driver stuck. All are in real time. */
export interface Timeouts {
  /** For one whole callback. */
  readonly callbackMs: number;
  /** For an idle task to be woken by something that the agent does not track. */
  readonly idleMs: number;
  /** In place of `idleMs`, for a driver that does real I/O. */
  readonly ioMs: number;
  /** For hardware or real I/O to answer, before the driver's sleep is skipped. */
  readonly answerMs: number;
  /** For a socket or child process to close. */
  readonly closeMs: number;
  /** How many requests one callback may make. */
  readonly requests: number;
}

export interface Settings {
  /** A callback's deadline, in the driver's time: skipped sleeps count. */
  readonly deadlineMs: number;
  readonly timeouts: Timeouts;
  /** Record each step's injection points. With `paths`, a step of many requests gets one for each call path. */
  readonly recordPoints: 'paths' | 'all' | undefined;
  /** Report what each probe reads. Off by default, as a driver can see the proxies that this takes. */
  readonly explain: boolean;
  /** The names of the devices whose hardware the agent stubs. */
  readonly stubDevices: readonly string[];
  readonly stubConfig: StubConfig;
  /** The lock libraries that the driver imports. async-mutex is resolved from the driver's own file. */
  readonly locks: { readonly rwsem: boolean; readonly asyncMutexFrom: string | undefined };
}

/** What is repeated while memory is watched: a probe and its remove, or a suspend and its resume. */
export type Cycle = 'binding' | 'sleep';

export interface MemoryUse {
  readonly bytes: number;
  /** How many `dev` objects of ended bindings are still reachable. */
  readonly devices: number;
}

/** The commands that the tester can send to the agent. */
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
  /** The stack that added to a collection, or allocated DMA buffers, in each of the last `cycles` cycles. */
  grownAt(cycles: number): string | undefined;
}

export interface Command {
  readonly id: number;
  readonly name: keyof AgentCommands;
  readonly args: readonly unknown[];
}

/** One broken rule. A bug may cause several. Stacks are V8's text. */
export interface Violation {
  readonly kind: FindingKind;
  /** The check that failed. The rule and the place together tell one bug from another. */
  readonly rule: string;
  readonly message: string;
  readonly stack?: string | undefined;
  /**
   * `probe`, `op:NAME`, `store:NAME`, `timer` and so on. Gives the place when the stack has no frame of the driver's.
   */
  readonly callback?: string | undefined;
  /** What the callback returned, as source text, to tell which of its `return` statements is meant. */
  readonly returned?: string | undefined;
  /** The index of the step that caused the violation, if the violation shows only in a later step. */
  readonly began?: number | undefined;
  /** The ID of the binding concerned. */
  readonly binding?: number | undefined;
  /** A callback of the driver or of another device touched the device, so something still refers to that device. */
  readonly retained?: boolean | undefined;
  /** Another place that takes part. */
  readonly related?: { readonly note: string; readonly stack: string } | undefined;
  /** Not a finding by itself, but reported as the cause if the driver goes on to crash. */
  readonly latent?: boolean | undefined;
}

export interface Failure {
  readonly message: string;
  readonly stack: string | undefined;
  /** The errno's name, if the callback returned one. */
  readonly returned: string | undefined;
  /** The stack at which the callback read `drvdata` after the unbind. */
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
      /** The stub registers that the probe read, in order, and how many requests it made in all. */
      readonly registers: readonly string[];
      readonly requests: number;
      /** The keys that the probe read from `platformData` or `params` and that were absent. */
      readonly missing: readonly string[];
    }
  /** The text of a callback that the driver registered after loading, as with `createFile`. */
  | { readonly type: 'source'; readonly callback: string; readonly text: string }
  | { readonly type: 'paused' }
  /** An op waits for something that may never come; the trial goes on without its answer. */
  | { readonly type: 'parked'; readonly device: string; readonly callback: string }
  /** A callback will not return, as the last violation says, and the agent is ending the worker. */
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

/**
 * Whether the JavaScript engine threw this error, as for a property of `undefined`. A driver may throw a `TypeError`
 * on purpose, so only V8's wording marks a programming error.
 */
export function isEngineError(message: string): boolean {
  return ENGINE_ERRORS.test(message);
}

/** A task's name in plain words. */
export function labelOf(callback: string): string {
  const [kind = '', ...name] = callback.split(':');
  if (name.length > 0) return kind === 'op' ? `op '${name.join(':')}'` : `${kind} of '${name.join(':')}'`;
  return { irq: 'the interrupt handler', timer: 'a timer', unpause: 'an onRelease function' }[kind] ?? kind;
}
