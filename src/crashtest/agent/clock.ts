/** The driver's time. It runs as real time does, and jumps ahead when the driver only sleeps. */
import { patchClocks, realNow } from './patches/globals.ts';
import {
  afterRefresh,
  durationOf,
  expire,
  fireIn,
  isLive,
  repeats,
  runCallback,
  type Timer,
} from './patches/timers.ts';
import { type TaskContext, type Task, within } from './tasks.ts';

/** One of the driver's timers, with its due time on the driver's clock. */
export interface Alarm {
  readonly timer: Timer;
  due: number;
  held: boolean;
  /** The task that set it. */
  readonly setter: Task | undefined;
  /** What its function runs in. */
  readonly context: TaskContext;
  readonly onFire: () => void;
}

const NEVER_MS = 2 ** 30;
const [realTimeout, realImmediate] = [setTimeout, setImmediate];
const alarms = new Map<object, Alarm>();
let skippedMs = 0;
let driftMs = 0;
/** Since when the timers have stood still. */
let frozenAt: number | undefined;

export const now = () => realNow() + skippedMs;

export function realSleep(ms: number): Promise<void> {
  return within(undefined, () => new Promise((resolve) => realTimeout(resolve, ms)));
}

export function nextTurn(): Promise<void> {
  return within(undefined, () => new Promise((resolve) => realImmediate(resolve)));
}

export const installClock = () => patchClocks(() => Math.round(skippedMs + driftMs));

/** Moves the clocks but no timer or deadline, to shorten a loop that polls until some time of day. */
export function drift(ms: number): void {
  driftMs += ms;
}

export function watchTimer(timer: Timer, parts: Pick<Alarm, 'setter' | 'context' | 'onFire'>): void {
  const dueTime = () => (frozenAt ?? now()) + durationOf(timer);
  const alarm = { ...parts, timer, due: dueTime(), held: false };
  alarms.set(timer, alarm);
  // The timer is still being constructed, and Node has not filed it yet.
  if (frozenAt !== undefined) within(undefined, () => queueMicrotask(() => rearm(alarm)));
  afterRefresh(timer, () => {
    alarm.due = dueTime();
    rearm(alarm);
  });
}

/** Is told of every async resource that is about to run, as it may be one of the driver's timers. */
export function resourceRuns(resource: object): void {
  const alarm = alarms.get(resource);
  if (!alarm) return;
  alarm.due = now() + durationOf(alarm.timer);
  alarm.onFire();
}

export function forgetDeadTimers(): void {
  for (const { timer } of alarms.values()) if (!isLive(timer)) alarms.delete(timer);
}

/** Makes Node's timer agree with the alarm, after a change to the alarm or to the clock. */
function rearm({ timer, held, due }: Alarm): void {
  if (isLive(timer))
    fireIn(timer, held || frozenAt !== undefined ? NEVER_MS : Math.max(1, Math.ceil(due - now())));
}

/** Between steps no timer comes nearer, so that what a sequence shows does not depend on the machine's load. */
export function setFrozen(frozen: boolean): void {
  if (frozen === (frozenAt !== undefined)) return;
  const stoodMs = now() - (frozenAt ?? now());
  frozenAt = frozen ? now() : undefined;
  for (const alarm of alarms.values()) {
    alarm.due += stoodMs;
    rearm(alarm);
  }
}

/** Keeps a timer from firing until `until` resolves. */
export async function holdTimer(timer: Timer, until: Promise<void>): Promise<void> {
  const alarm = alarms.get(timer);
  if (!alarm) return;
  alarm.held = true;
  // The timer is still being constructed, and Node has not filed it yet.
  await Promise.resolve();
  rearm(alarm);
  await until;
  alarm.held = false;
  rearm(alarm);
}

/** The timer that is due first, of all or of those that `setter` set. */
export function nextAlarm(setter?: Task): Alarm | undefined {
  forgetDeadTimers();
  let first: Alarm | undefined;
  for (const alarm of alarms.values()) {
    if (alarm.held || (setter && alarm.setter !== setter)) continue;
    if (!first || alarm.due < first.due) first = alarm;
  }
  return first;
}

export function skipTo(time: number): void {
  if (time <= now()) return;
  skippedMs += time - now();
  for (const alarm of alarms.values()) rearm(alarm);
}

/** Jumps to `alarm` and runs its function here: through Node, each jump would take a millisecond. */
export function fire(alarm: Alarm): void {
  const { timer, context } = alarm;
  skipTo(alarm.due);
  resourceRuns(timer);
  if (repeats(timer)) rearm(alarm);
  else expire(timer);
  within(context, () => runCallback(timer));
}
