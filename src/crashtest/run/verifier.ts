/** Reads the record of a trial for violations that show only across steps, or from outside the worker. */
import { errno } from '../../base/errno.ts';
import type { FaultReport } from '../../core/driver-interface.ts';
import { type Failure, isEngineError, labelOf, type Violation } from '../protocol.ts';
import type { TestContext } from './test-context.ts';
import { formatStep, injectsFault, type Step, unbinds } from '../plan/steps.ts';
import type { StepRecord, TrialRecord } from './trial.ts';

/** A violation, placed among the steps of a trial. */
export interface StepViolation extends Violation {
  /** The index of the step during which the violation showed. */
  readonly at: number;
  /** Asks for a control run: this is a bug only if the step at `at` succeeds without the steps with these indexes. */
  readonly control?: readonly number[];
}

const callbackOf = ({ verb, name }: Step) =>
  ({ call: `op:${name}`, read: `show:${name}`, write: `store:${name}` })[String(verb)] ?? verb;

function failuresOf({ observations }: StepRecord) {
  return observations.filter((it) => it.type === 'failed');
}

function placeOf(callback: string, { stack, returned }: Failure) {
  const number: unknown = Reflect.get(errno, returned ?? '');
  return { callback, stack, returned: returned && `${returned}|-${String(number)}` };
}

function violationOfFault({ kind, message, stack, callback }: FaultReport, { step }: StepRecord): Violation {
  const named = callback === 'show' || callback === 'store' ? callbackOf(step) : callback;
  const place = { stack, callback: named ?? callbackOf(step) };
  if (kind === 'hang') {
    const who = named === undefined ? 'the driver' : labelOf(named);
    return {
      kind: 'hang',
      rule: 'spin',
      message: `${who} blocks the event loop past its deadline`,
      ...place,
    };
  }
  // A memory fault's own message has figures, which differ from run to run.
  const text = kind === 'memory' ? 'the driver runs past its memory budget' : message;
  return {
    kind: 'crash',
    rule: kind,
    message: kind === 'exception' ? `uncaught error: ${text}` : text,
    ...place,
  };
}

/** Errors that the engine threw, and that the runtime passed on as if they were answers. */
function engineErrors(context: TestContext, steps: readonly StepRecord[], record: StepRecord): Violation[] {
  const lacksData = record.observations.some((it) => it.type === 'probed' && it.missing.length > 0);
  return failuresOf(record).flatMap(({ callback, failure }): Violation | [] => {
    const calls = steps.map(({ step }) => step).filter(({ verb }) => verb === 'call');
    const own = calls.findLast((step) => callbackOf(step) === callback);
    // An op may have stored a guessed argument that makes another callback fail, which is not the driver's fault.
    const lastProbe = steps.findLastIndex(
      ({ step }) => step.verb === 'probe' && step.device === record.step.device,
    );
    const afterGuessedCall = steps
      .slice(lastProbe + 1)
      .some(
        ({ step }) =>
          step.verb === 'call' && callbackOf(step) !== callback && context.guesses(step.name ?? ''),
      );
    const blameArguments =
      (afterGuessedCall || (own && !context.hasValidArguments(own))) &&
      !failure.message.includes('is not defined');
    if (
      !isEngineError(failure.message) ||
      blameArguments ||
      (lacksData && context.setup.hardware !== 'board')
    )
      return [];
    if (failure.staleRead !== undefined) {
      const message = `${labelOf(callback)} uses drvdata after the device was unbound: ${failure.message}`;
      return { kind: 'use-after-remove', rule: 'touch', message, callback, stack: failure.staleRead };
    }
    const message = `${labelOf(callback)} fails on a programming error: ${failure.message}`;
    return { kind: 'crash', rule: 'engine-error', message, callback, stack: failure.stack };
  });
}

function failedReprobe(context: TestContext, before: readonly StepRecord[], record: StepRecord): Violation[] {
  const { step, alone, status } = record;
  if (step.verb !== 'probe' || status !== 'failed' || !alone || injectsFault(step)) return [];
  const probed = before.some((it) => it.step.verb === 'probe' && it.status !== 'skipped');
  // A driver's own attribute may be the switch that turns probing off.
  const switched = before.some((it) => it.step.verb === 'write' && it.step.device === undefined);
  const failed = failuresOf(record).findLast(({ callback }) => callback === 'probe');
  if (!probed || switched || !failed || !context.bindable.has(step.device ?? -1)) return [];
  const message = `a second probe fails where the first passed: ${failed.failure.message}`;
  return [{ kind: 'contract', rule: 'reprobe', message, ...placeOf('probe', failed.failure) }];
}

/** How `record` went worse than `earlier`, a run of the same step. Events may stop for the device `gone`. */
export function regression(earlier: StepRecord, record: StepRecord, gone?: string): string | undefined {
  if (earlier.status !== 'done') return undefined;
  const label = labelOf(callbackOf(record.step));
  if (record.status === 'failed') return `${label} now fails: ${record.error}`;
  if (record.status === 'parked') return `${label} no longer answers`;
  if (record.status !== 'done') return undefined;
  if (earlier.gave && !record.gave) return `${label} now gives nothing`;
  const silenced = earlier.emitting?.some((device) => device !== gone && !record.emitting?.includes(device));
  return silenced ? 'its events stop' : undefined;
}

/** A step that went well, and goes badly when it is repeated after another device's unbind, or after a sleep. */
function breakage(context: TestContext, steps: readonly StepRecord[], at: number): StepViolation[] {
  const [record, last] = [steps[at], steps[at - 1]];
  if (!record || !last || !['call', 'read', 'wait'].includes(record.step.verb)) return [];
  const slept = last.step.verb === 'resume' && steps[at - 2]?.step.verb === 'suspend';
  if (!slept && (!unbinds(last.step) || last.step.device === record.step.device)) return [];
  const from = at - (slept ? 3 : 2);
  const [earlier, ...rest] = from < 0 ? [] : steps.slice(from, at + 1);
  if (!earlier || formatStep(earlier.step) !== formatStep(record.step)) return [];
  if ([earlier, ...rest].some(({ step, disturbed }) => disturbed || step.overlap || injectsFault(step)))
    return [];
  // The driver's own attributes may well depend on how many devices it has.
  if (record.step.verb === 'read' && record.step.device === undefined) return [];
  const gone = slept ? undefined : context.devices[last.step.device ?? -1];
  const others = {
    ...earlier,
    emitting: (earlier.emitting ?? []).filter((name) => context.devices.includes(name)),
  };
  const worse = regression(others, record, gone);
  if (worse === undefined) return [];
  const stack = failuresOf(record)[0]?.failure.stack;
  return [
    {
      kind: 'contract',
      rule: 'breaks',
      message: `${slept ? 'suspend and resume break the device' : 'unbinding one device breaks another'}: ${worse}`,
      callback: slept ? (context.callbackTexts.resume ? 'resume' : 'suspend') : 'remove',
      related: stack === undefined ? undefined : { note: 'fails', stack },
      at,
      control: slept ? [at - 2, at - 1] : [at - 1],
    },
  ];
}

export function violationsOf(
  context: TestContext,
  { steps, faultReport, fatal }: TrialRecord,
): StepViolation[] {
  return steps.flatMap((record, at) => {
    const violations = [
      ...record.observations.flatMap((it) => (it.type === 'violation' ? it.violation : [])),
      ...engineErrors(context, steps.slice(0, at + 1), record),
      ...failedReprobe(context, steps.slice(0, at), record),
      ...(record.violation && !record.step.hardwareFault && !(fatal && at === steps.length - 1)
        ? [record.violation]
        : []),
      ...(faultReport && at === steps.length - 1 ? [violationOfFault(faultReport, record)] : []),
    ];
    const died = fatal && at === steps.length - 1;
    return [
      ...violations.map((violation) => ({ ...violation, at })),
      ...(died ? [] : breakage(context, steps, at)),
    ];
  });
}
