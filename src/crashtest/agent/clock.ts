/** The driver's clock. It runs at the rate of real time, and jumps ahead when the driver only sleeps. */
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
  /** The timer must not fire, because the task that set it is paused. */
  held: boolean;
  /** The task that set the timer. */
  readonly setter: Task | undefined;
  /** The context in which the timer's callback runs. */
  readonly context: TaskContext;
  readonly onFire: () => void;
}

const NEVER_MS = 2 ** 30;
const [realTimeout, realImmediate] = [setTimeout, setImmediate];
const alarms = new Map<object, Alarm>();
let skippedMs = 0;
let driftMs = 0;
/** When the timers were frozen, if they are. */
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
  // The timer is still being constructed, and Node has not queued it yet.
  if (frozenAt !== undefined) within(undefined, () => queueMicrotask(() => rearm(alarm)));
  afterRefresh(timer, () => {
    alarm.due = dueTime();
    rearm(alarm);
  });
}

/** Call before any async resource runs. If the resource is a tracked timer, this notes that the timer fires. */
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

/** Timers are frozen between steps, so that what a sequence shows does not depend on the machine's load. */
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
  // The timer is still being constructed, and Node has not queued it yet.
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

/** Jumps to `alarm` and runs its callback directly. Left to Node, each jump would take a millisecond. */
export function fire(alarm: Alarm): void {
  const { timer, context } = alarm;
  skipTo(alarm.due);
  resourceRuns(timer);
  if (repeats(timer)) rearm(alarm);
  else expire(timer);
  within(context, () => runCallback(timer));
}
