/** The messages between the command and the process in which a test runs. */
import type { Isolation } from '../../core/driver-interface.ts';
import type { CrashtestOptions, CrashtestReport, MutantOutcome } from '../api.ts';

export interface JobOptions extends Omit<CrashtestOptions, 'signal'> {
  readonly isolation?: Isolation | undefined;
}

export interface Job {
  readonly module: string;
  readonly options: JobOptions;
  /** The numbers of the mutants to run, in place of a crash test. */
  readonly mutants?: readonly number[];
}

export interface Progress {
  readonly activity: string;
  readonly done: number;
  /** 0 while the total is not known. */
  readonly total: number;
  readonly findings: number;
}

export interface MutantResult {
  readonly mutation: string;
  readonly reached: boolean;
  readonly outcome: MutantOutcome;
  /** The kind of fault, if the mutant was contained. */
  readonly fault: string | undefined;
  readonly unrecovered: string | undefined;
  readonly bystander: string | undefined;
}

export type JobMessage =
  | { readonly type: 'report'; readonly report: CrashtestReport; readonly progress?: Progress }
  | {
      readonly type: 'mutating';
      readonly driver: string;
      readonly mutant: number;
      readonly description: string;
    }
  | { readonly type: 'mutant'; readonly result: MutantResult }
  | { readonly type: 'done' }
  /** `input` marks wrong usage or unreadable input. */
  | { readonly type: 'error'; readonly message: string; readonly input: boolean };
