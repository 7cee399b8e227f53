/** Turns the violations of one trial into bugs: each gets a place and a key, and symptoms go under their cause. */
import { parseFrame } from '../../base/stack.ts';
import type { Finding, Place } from '../api.ts';
import { INJECTED, isEngineError, type Violation } from '../protocol.ts';
import type { TestContext } from '../run/test-context.ts';
import { frameOf } from '../plan/source-text.ts';
import type { TrialRecord } from '../run/trial.ts';
import { type StepViolation, violationsOf } from '../run/verifier.ts';

export interface Bug {
  /** The same each time that one bug shows. */
  readonly key: string;
  readonly violation: StepViolation;
  readonly facts: Pick<Finding, 'kind' | 'message' | 'file' | 'line' | 'column' | 'stack' | 'related'>;
  /** The keys that the bug's symptoms would have if they were seen alone. */
  readonly symptoms: readonly string[];
  /** The bug showed only when the unload that ends every trial unbound a device. */
  readonly needsUnload: boolean;
}

const OUT_OF_MEMORY = 'crash memory';

/** The report of an uncaught error has its message and no code, so only the text can show an `ENODEV`. */
const isUnboundError = (message: string) => message.includes('no longer bound');

/** The frames of `stack` that lie in the driver or its packages, mapped to their sources. */
function framesOf({ driver: { sources } }: TestContext, stack = '') {
  return sources
    .mapStack(stack)
    .split('\n')
    .flatMap((text) => {
      const frame = parseFrame(text);
      const isOwn = frame !== undefined && sources.isSource(frame.place.file);
      if (!frame || (!isOwn && !/node_modules[\\/](?!drivercore[\\/])/.test(frame.place.file))) return [];
      return { text, isOwn, ...frame };
    });
}

type Frame = ReturnType<typeof framesOf>[number];

/** The frame in which a stack overflows is a matter of chance, so start the stack at the first line that recurs. */
function fromRecursion(frames: Frame[]): Frame[] {
  const recurs = (frame: Frame) => frames.filter(({ text }) => text === frame.text).length > 2;
  const [first] = frames
    .filter((frame) => frame.isOwn && recurs(frame))
    .sort(
      ({ place: a }, { place: b }) => a.file.localeCompare(b.file) || a.line - b.line || a.column - b.column,
    );
  return first ? frames.slice(frames.indexOf(first)) : frames;
}

/** The place of a violation: the driver's innermost frame, or else the callback, the probe or the top of the file. */
function locate(context: TestContext, { stack, callback, returned, message }: Partial<Violation>) {
  const { callbackTexts, driver, setup } = context;
  const all = framesOf(context, stack);
  const frames = message?.includes('Maximum call stack') ? fromRecursion(all) : all;
  for (const name of [callback, 'probe']) {
    const text = frames.some(({ isOwn }) => isOwn) ? undefined : callbackTexts[name ?? ''];
    if (text)
      frames.push(
        ...framesOf(context, frameOf(driver.files, text, name === callback ? returned : undefined)),
      );
  }
  const own = frames.find(({ isOwn }) => isOwn);
  const place: Place = own?.place ?? { file: setup.files.at(-1) ?? setup.module, line: 1, column: 1 };
  return { place, within: own?.name ?? '', stack: frames.map(({ text }) => text).join('\n') };
}

function keyOf(context: TestContext, violation: Violation): string {
  const { kind, rule, callback = '', message, related } = violation;
  const lineOf = (it: Partial<Violation>) => {
    const { file, line } = locate(context, it).place;
    return `${file}:${line}`;
  };
  if (kind === 'crash' && rule === 'memory') return OUT_OF_MEMORY;
  if (rule === 'order' && related) return `${kind} ${[lineOf(violation), lineOf(related)].sort().join(' ')}`;
  if ((rule === 'touch' || rule === 'suspended') && callback.includes(':')) return `${kind} ${callback}`;
  // The line at which these are caught depends on timing, or on which request was made to fail.
  const lineVaries =
    rule === 'spin' || (kind === 'crash' && (message.includes(INJECTED) || isUnboundError(message)));
  const { place, within } = locate(context, violation);
  return `${kind} ${lineVaries ? `${place.file} ${within || callback}` : lineOf(violation)}`;
}

/** Whether `effect` follows from `cause`, so that one fix mends both. */
function explains(cause: StepViolation, effect: StepViolation): boolean {
  const isResource = cause.kind === 'leak' && cause.rule !== 'memory';
  const ofStaleState =
    effect.kind === 'crash' && (isEngineError(effect.message) || isUnboundError(effect.message));
  if (effect.rule === 'touch')
    return isResource && cause.binding === effect.binding && !effect.callback?.includes(':');
  if (effect.kind === 'leak' && effect.rule === 'memory')
    return (isResource || cause.retained || ['kept', 'wait'].includes(cause.rule)) && !cause.latent;
  if (effect.kind === 'crash' && effect.rule === 'memory') return cause.kind === 'leak' && !cause.latent;
  if (effect.rule === 'deadlock') return cause.rule === 'order';
  if (effect.rule === 'reprobe' || (effect.kind === 'crash' && /EADDRINUSE/.test(effect.message))) {
    return isResource && !cause.rule.endsWith('timer');
  }
  if (effect.rule === 'engine-error')
    return cause.at === effect.at && ['reprobe', 'breaks'].includes(cause.rule);
  if (effect.rule === 'breaks') return isResource && !cause.latent && effect.callback === 'remove';
  return ofStaleState && cause.rule === 'touch' && cause.at >= effect.at - 1;
}

export function diagnose(context: TestContext, record: TrialRecord): Bug[] {
  const violations = violationsOf(context, record);
  const causeOf = (effect: StepViolation) => {
    const causes = violations.filter((cause) => cause !== effect && explains(cause, effect));
    return causes.find(({ latent }) => !latent) ?? causes[0];
  };
  const rootOf = (violation: StepViolation): StepViolation => {
    const cause = causeOf(violation);
    return cause ? rootOf(cause) : violation;
  };
  const families = new Map<StepViolation, StepViolation[]>();
  for (const violation of violations.filter(({ latent }) => !latent)) {
    const root = rootOf(violation);
    families.set(root, [...(families.get(root) ?? []), ...(root === violation ? [] : [violation])]);
  }
  const bugs = new Map<string, Bug>();
  for (const [violation, symptoms] of families) {
    const key = keyOf(context, violation);
    const { place, stack } = locate(context, violation);
    const [symptom] = symptoms;
    const related = [
      ...(violation.related
        ? [{ note: violation.related.note, ...locate(context, violation.related).place }]
        : []),
      ...(symptom && !violation.related
        ? [{ note: `as a result, ${symptom.message}`, ...locate(context, symptom).place }]
        : []),
    ];
    const known = bugs.get(key);
    const facts = known?.facts ?? {
      kind: violation.kind,
      message: violation.message,
      ...place,
      stack,
      related,
    };
    const keys = [...(known?.symptoms ?? []), ...symptoms.map((it) => keyOf(context, it))];
    if (violation.kind === 'leak' && violation.rule === 'memory') keys.push(OUT_OF_MEMORY);
    const first = known?.violation ?? violation;
    const shownIn = record.steps[first.at];
    const needsUnload = shownIn?.step.verb === 'unload' && !shownIn.alone;
    bugs.set(key, {
      key,
      violation: first,
      facts,
      symptoms: keys.filter((other) => other !== key),
      needsUnload,
    });
  }
  return [...bugs.values()];
}
