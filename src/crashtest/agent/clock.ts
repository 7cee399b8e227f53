/** The driver's time. It runs as real time does, and jumps ahead when the driver only sleeps. */
import { performance } from 'node:perf_hooks';
import { type TaskContext, type Task, within } from './tasks.ts';

/** Node's timer, with the fields that say whether it is live, when it fires and what it runs. */
export interface Timer extends NodeJS.Timeout {
  readonly _onTimeout: (...args: unknown[]) => void;
  _idleTimeout: number;
  readonly _timerArgs: unknown[] | undefined;
  readonly _repeat: number | null;
  readonly _destroyed: boolean;
}

export interface Alarm {
  readonly timer: Timer;
  due: number;
  held: boolean;
  /** The task that set it. */
  readonly setter: Task | undefined;
  /** What its function runs in. */
  readonly context: TaskContext;
  readonly onFire: () => void;
  readonly refresh: () => unknown;
}

const NEVER_MS = 2 ** 30;
const [realTimeout, realImmediate, realClear] = [setTimeout, setImmediate, clearTimeout];
const alarms = new Map<object, Alarm>();
let skippedMs = 0;
let driftMs = 0;
/** Since when the timers have stood still. */
let frozenAt: number | undefined;

export const realNow = performance.now.bind(performance);
export const now = () => realNow() + skippedMs;

export function realSleep(ms: number): Promise<void> {
  return within(undefined, () => new Promise((resolve) => realTimeout(resolve, ms)));
}

export function nextTurn(): Promise<void> {
  return within(undefined, () => new Promise((resolve) => realImmediate(resolve)));
}

/** Makes every clock that a driver can read follow the jumps. */
export function installClock(): void {
  const ahead = () => Math.round(skippedMs + driftMs);
  const realDate = Date.now;
  const realNanoseconds = process.hrtime.bigint.bind(process.hrtime);
  const bigint = () => realNanoseconds() + BigInt(ahead()) * 1_000_000n;
  performance.now = () => realNow() + ahead();
  Date.now = () => realDate() + ahead();
  globalThis.Date = new Proxy(Date, {
    construct: (target, args, derived) =>
      Reflect.construct(target, args.length ? args : [Date.now()], derived),
  });
  const hrtime = ([seconds, nanoseconds] = [0, 0]): [number, number] => {
    const elapsed = bigint() - BigInt(seconds) * 1_000_000_000n - BigInt(nanoseconds);
    return [Number(elapsed / 1_000_000_000n), Number(elapsed % 1_000_000_000n)];
  };
  process.hrtime = Object.assign(hrtime, { bigint });
}

/** Moves the clocks but no timer or deadline, to shorten a loop that polls until some time of day. */
export function drift(ms: number): void {
  driftMs += ms;
}

export function watchTimer(timer: Timer, parts: Pick<Alarm, 'setter' | 'context' | 'onFire'>): void {
  const refresh: () => unknown = Object.getPrototypeOf(timer).refresh.bind(timer);
  const alarm = { ...parts, timer, due: (frozenAt ?? now()) + timer._idleTimeout, held: false, refresh };
  alarms.set(timer, alarm);
  // The timer is still being constructed, and Node has not filed it yet.
  if (frozenAt !== undefined) within(undefined, () => queueMicrotask(() => rearm(alarm)));
  timer.refresh = () => {
    alarm.due = (frozenAt ?? now()) + timer._idleTimeout;
    refresh();
    rearm(alarm);
    return timer;
  };
}

/** Is told of every async resource that is about to run, as it may be one of the driver's timers. */
export function resourceRuns(resource: object): void {
  const alarm = alarms.get(resource);
  if (!alarm) return;
  alarm.due = now() + alarm.timer._idleTimeout;
  alarm.onFire();
}

export function forgetDeadTimers(): void {
  for (const { timer } of alarms.values()) if (timer._destroyed) alarms.delete(timer);
}

function rearm({ timer, held, due, refresh }: Alarm): void {
  if (timer._destroyed) return;
  // Node files a timer under the duration that it has at `refresh`, and needs it again only to repeat.
  const duration = timer._idleTimeout;
  timer._idleTimeout = held || frozenAt !== undefined ? NEVER_MS : Math.max(1, Math.ceil(due - now()));
  refresh();
  timer._idleTimeout = duration;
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
  const { _onTimeout: run, _idleTimeout, _timerArgs = [] } = timer;
  skipTo(alarm.due);
  resourceRuns(timer);
  if (timer._repeat) rearm(alarm);
  else {
    realClear(timer);
    // A timer that has fired can be refreshed; one that was cleared cannot.
    Object.assign(timer, { _onTimeout: run, _idleTimeout });
  }
  within(context, () => Reflect.apply(run, timer, _timerArgs));
}
