/** Keeps the driver's time moving while the runtime waits for it, and tells a sleep from a hang. */
import { nextAlarm, now, realNow, ring, setFrozen, skipTo } from './clock.ts';
import { giveUp, link } from './link.ts';
import { deadlockOf } from './locks.ts';
import { activity, doesRealIo, forgetPromises } from './resources.ts';
import { type Task, within } from './tasks.ts';
import { currentLie, interruptIsLost, pausedTask, release } from './fault-injection.ts';

const MAX_MADE_UP_INTERRUPTS = 8;
const LOOK_AGAIN_MS = 2;
/** Past this many timers, time is let pass in strides, in each of which an interval ticks once. */
const EXACT_RINGS = 30;
const STRIDES = 10;

interface Advance {
  readonly until: number;
  readonly stride: number;
  rings: number;
  /** In real time: a driver that never rests must not hold the trial up. */
  readonly giveUpAt: number;
  readonly done: () => void;
}

const [realTimeout, realImmediate] = [setTimeout, setImmediate];
const tasks = new Set<Task>();
const advances = new Set<Advance>();
let requestsInFlight = 0;
let seenActivity = -1;
let soon = false;
let later = false;

export const unfinishedTasks = (): Task[] => [...tasks];

export function taskBegan(task: Task): void {
  task.awaited = true;
  task.deadline = now() + link.settings.deadlineMs;
  task.activeAt = realNow();
  task.realDeadline = realNow() + link.settings.patience.callbackMs;
  tasks.add(task);
  setFrozen(false);
  poke();
}

export function taskEnded(task: Task): void {
  task.awaited = false;
  forgetPromises(task);
  tasks.delete(task);
  setFrozen(tasks.size + advances.size === 0);
}

/** No time is skipped while the runtime owes the driver an answer. */
export function countInFlight(change: 1 | -1): void {
  requestsInFlight += change;
  if (requestsInFlight === 0) poke();
}

/** Lets `ms` of the driver's time pass. */
export function advance(ms: number): Promise<void> {
  setFrozen(false);
  const giveUpAt = realNow() + link.settings.patience.closeMs;
  return within(
    undefined,
    () =>
      new Promise((done) => {
        advances.add({ until: now() + ms, stride: ms / STRIDES, rings: 0, giveUpAt, done });
        poke();
      }),
  );
}

function poke(): void {
  if (soon) return;
  soon = true;
  within(undefined, () => realImmediate(look));
}

function pokeLater(): void {
  if (later) return;
  later = true;
  const wake = () => {
    later = false;
    poke();
  };
  within(undefined, () => realTimeout(wake, LOOK_AGAIN_MS));
}

function look(): void {
  soon = false;
  const waiting = [...tasks].filter((task) => !task.parked && task !== pausedTask());
  if (tasks.size + advances.size > 0) pokeLater();
  if (waiting.length + advances.size === 0) return;
  const busy = requestsInFlight > 0 || seenActivity !== activity();
  seenActivity = activity();
  for (const task of waiting)
    if (now() >= task.deadline || realNow() >= task.realDeadline) return overdue(task);
  for (const passing of advances) if (busy && realNow() > passing.giveUpAt) finish(passing);
  if (busy) return requestsInFlight === 0 ? poke() : undefined;
  const [passing] = advances;
  if (waiting.length > 0) hurry(waiting);
  else if (passing) pass(passing);
}

function finish(passing: Advance): void {
  advances.delete(passing);
  setFrozen(tasks.size + advances.size === 0);
  passing.done();
}

function pass(passing: Advance): void {
  const alarm = nextAlarm();
  poke();
  if (!alarm || alarm.due > passing.until) {
    skipTo(passing.until);
    return finish(passing);
  }
  if (passing.rings++ > EXACT_RINGS && alarm.due > now())
    skipTo(Math.min(passing.until, now() + passing.stride));
  ring(alarm);
}

/** All of `waiting` are idle. Whatever can wake one of them is brought forward. */
function hurry(waiting: readonly Task[]): void {
  if (waiting.some(makeUpInterrupt)) return poke();
  const sleeping = waiting.some((task) => nextAlarm(task));
  // It may be waiting for the task that is held.
  if (pausedTask() && !sleeping) return release();
  if (waiting.some((task) => realNow() - task.activeAt < realWaitMs(task, sleeping))) return;
  const deadline = Math.min(...waiting.map((task) => task.deadline));
  const alarm = nextAlarm();
  poke();
  if (alarm && alarm.due <= deadline) ring(alarm);
  else skipTo(deadline);
}

/** How long `task` is left alone, in case something real is on its way to it. */
function realWaitMs(task: Task, sleeping: boolean): number {
  const { idleMs, ioMs, answerMs } = link.settings.patience;
  const { binding } = task;
  if (!sleeping) return doesRealIo() ? ioMs : idleMs;
  const honestHardware = binding?.usesHardware && !binding.madeUp && !currentLie();
  return doesRealIo() || honestHardware ? answerMs : 0;
}

/** Made-up hardware answers each command with an interrupt. */
function makeUpInterrupt(task: Task): boolean {
  const { binding } = task;
  if (!binding?.madeUp || !binding.interrupt || !task.commanded || task.name === 'irq') return false;
  if (task.lostInterrupt || task.interruptsMadeUp++ >= MAX_MADE_UP_INTERRUPTS) return false;
  task.commanded = false;
  task.lostInterrupt = interruptIsLost();
  if (!task.lostInterrupt) void binding.interrupt().catch(() => {});
  return true;
}

/** `task` has used up its deadline, or made more requests than would fit into it. */
export function overdue(task: Task): void {
  const { label, name: callback } = task;
  const poll = task.poll((task.deadline - link.settings.deadlineMs + now()) / 2);
  const hang = (rule: string, message: string, stack = task.waitsAt) =>
    giveUp({ kind: 'hang', rule, message, stack, callback });
  if (task.waitsForLock) {
    const deadlock = deadlockOf(task.waitsForLock);
    if (deadlock) giveUp(deadlock);
  }
  if (poll)
    hang('poll', `${label} polls this register with no bound: the device may never answer`, poll.stack);
  if (task.lostInterrupt) hang('wait', `${label} waits here for an interrupt with no timeout`);
  if (task.requests > link.settings.patience.requests) hang('wait', `${label} never stops making requests`);
  // It may only be slow, which a more patient trial will tell.
  const hurried = now() < task.deadline && link.settings.patience.callbackMs < link.settings.deadlineMs;
  if (!task.isOp || hurried)
    hang('wait', `${label} waits here past its deadline of ${link.settings.deadlineMs} ms`);
  // An op may wait for data for as long as it likes; the audit sees whether it ends with its device.
  task.parked = true;
  link.post({ type: 'parked', device: task.binding?.device ?? '', callback });
  poke();
}
