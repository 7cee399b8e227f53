/** The options and reports of a crash test. The reports are also what `--json` prints. */
import type { Fields } from '../base/device-types.ts';
import type { FindingKind } from './protocol.ts';

export type { FindingKind };

export interface CrashtestOptions {
  /** A board file with the devices to use. Without one, stub devices are built from the driver's ID table. */
  readonly board?: string | undefined;
  /** 1 by default. */
  readonly seed?: number | undefined;
  /** A callback's deadline: the board's, or else 5000. */
  readonly timeoutMs?: number | undefined;
  /** The driver's `params`, which override the board's. */
  readonly params?: Fields | undefined;
  /** The arguments to call an op with. Those of other ops are guessed from their names. */
  readonly calls?: Readonly<Record<string, readonly unknown[]>> | undefined;
  /** Ops and attributes to leave alone. */
  readonly skip?: readonly string[] | undefined;
  /** How many random sequences to run; 16 by default. */
  readonly sequences?: number | undefined;
  /** Fails every request of a callback in turn. By default, a callback with over 100 fails one for each call path. */
  readonly exhaustive?: boolean | undefined;
  /** Runs only part `index` of `count`, counted from 1. */
  readonly shard?: { readonly index: number; readonly count: number } | undefined;
  /** Runs just these steps, as a finding's `steps` gives them. */
  readonly replay?: string | undefined;
  /** Runs under bubblewrap: private processes and network, and a read-only root. */
  readonly sandbox?: boolean | undefined;
  /** Stops after this long and reports what was found. In the sandbox it is 10 minutes by default. */
  readonly maxTimeMs?: number | undefined;
  /** Stops the test; the report then holds what was found so far. */
  readonly signal?: AbortSignal | undefined;
}

export interface Place {
  /** An absolute path. */
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

export interface Finding extends Place {
  readonly kind: FindingKind;
  readonly message: string;
  /** The driver's frames, innermost first. */
  readonly stack: string;
  /** Other places that take part. */
  readonly related: readonly (Place & { readonly note: string })[];
  /** The scenario that first showed the bug. */
  readonly scenario: string;
  /** The shortest sequence found that shows the bug, in plain words. The driver is unloaded after the last step. */
  readonly sequence: readonly string[];
  /** The same sequence for the `replay` option. */
  readonly steps: string;
  /** The command that shows the bug again. */
  readonly replay: string;
}

export interface CrashtestReport {
  /** The format of this report. */
  readonly version: 1;
  readonly driver: string;
  readonly seed: number;
  /** A device was bound, the test ran to its end, and nothing was found. */
  readonly passed: boolean;
  /** Whether any device was ever bound. If none was, nearly nothing has been tested. */
  readonly bound: boolean;
  /** False when the test was stopped early. */
  readonly complete: boolean;
  readonly devices: readonly string[];
  /** A case is skipped when it would only run into a crash or hang that is already reported. */
  readonly scenarios: readonly { readonly name: string; readonly cases: number; readonly skipped: number }[];
  readonly findings: readonly Finding[];
  /** What limited the test, and what to do about it. */
  readonly notes: readonly string[];
}

export type MutantOutcome = 'harmless' | 'wrong' | 'contained';

/** A mutant that the runtime failed to contain or to recover from. */
export interface Escape {
  readonly kind: 'host' | 'bystander' | 'unrecovered';
  readonly message: string;
  readonly mutant: number;
  readonly replay: string;
}

export interface MutationReport {
  readonly version: 1;
  readonly driver: string;
  readonly seed: number;
  /** The campaign ran to its end, and no mutant escaped. */
  readonly passed: boolean;
  readonly complete: boolean;
  readonly mutants: number;
  /** How many of the faults were executed. */
  readonly reached: number;
  readonly harmless: number;
  readonly wrong: number;
  readonly contained: number;
  /** The number of mutants after which the unmutated driver served again. */
  readonly recovered: number;
  readonly hurtHost: number;
  readonly hurtBystander: number;
  /** The outcomes by kind of mutation. */
  readonly mutations: Readonly<Record<string, Readonly<Record<MutantOutcome, number>>>>;
  /** The contained mutants by kind of fault. */
  readonly faults: Readonly<Record<string, number>>;
  readonly findings: readonly Escape[];
  readonly notes: readonly string[];
}
