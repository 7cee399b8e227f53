/** Keeps the driver's time moving while the runtime waits for it, and tells a sleep from a hang. */
import { nextAlarm, now, fire, setFrozen, skipTo } from './clock.ts';
import { reportAndExit, link } from './link.ts';
import { deadlockOf } from './locks.ts';
import { realNow } from './patches/globals.ts';
import { activity, doesRealIo, forgetPromises } from './resources.ts';
import { type Task, within } from './tasks.ts';
import { currentHardwareFault, interruptIsLost, pausedTask, unpause } from './fault-injection.ts';

const MAX_STUB_INTERRUPTS = 8;
const TICK_MS = 2;
/** After this many timers have fired, an advance moves in strides, and an interval fires once in each stride. */
const EXACT_FIRINGS = 30;
const STRIDES = 10;

/** A request to let the driver's time pass, up to `until`. */
interface Advance {
  readonly until: number;
  readonly stride: number;
  fired: number;
  /** In real time: a driver that is never idle must not hold the trial up. */
  readonly giveUpAt: number;
  readonly done: () => void;
}

const [realTimeout, realImmediate] = [setTimeout, setImmediate];
const tasks = new Set<Task>();
const advances = new Set<Advance>();
let requestsInFlight = 0;
let seenActivity = -1;
let tickQueued = false;
let tickTimerSet = false;

export const unfinishedTasks = (): Task[] => [...tasks];

export function taskBegan(task: Task): void {
  task.awaited = true;
  task.deadline = now() + link.settings.deadlineMs;
  task.activeAt = realNow();
  task.realDeadline = realNow() + link.settings.timeouts.callbackMs;
  tasks.add(task);
  setFrozen(false);
  scheduleTick();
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
  if (requestsInFlight === 0) scheduleTick();
}

/** Lets `ms` of the driver's time pass. */
export function advance(ms: number): Promise<void> {
  setFrozen(false);
  const giveUpAt = realNow() + link.settings.timeouts.closeMs;
  return within(
    undefined,
    () =>
      new Promise((done) => {
        advances.add({ until: now() + ms, stride: ms / STRIDES, fired: 0, giveUpAt, done });
        scheduleTick();
      }),
  );
}

function scheduleTick(): void {
  if (tickQueued) return;
  tickQueued = true;
  within(undefined, () => realImmediate(tick));
}

function scheduleTickLater(): void {
  if (tickTimerSet) return;
  tickTimerSet = true;
  const wake = () => {
    tickTimerSet = false;
    scheduleTick();
  };
  within(undefined, () => realTimeout(wake, TICK_MS));
}

/** One turn of the scheduler: checks deadlines and, if the driver was idle since the last turn, moves time on. */
function tick(): void {
  tickQueued = false;
  const waiting = [...tasks].filter((task) => !task.parked && task !== pausedTask());
  if (tasks.size + advances.size > 0) scheduleTickLater();
  if (waiting.length + advances.size === 0) return;
  const busy = requestsInFlight > 0 || seenActivity !== activity();
  seenActivity = activity();
  for (const task of waiting)
    if (now() >= task.deadline || realNow() >= task.realDeadline) return handleOverdue(task);
  for (const passing of advances) if (busy && realNow() > passing.giveUpAt) finish(passing);
  if (busy) return requestsInFlight === 0 ? scheduleTick() : undefined;
  const [passing] = advances;
  if (waiting.length > 0) wakeIdleTasks(waiting);
  else if (passing) stepAdvance(passing);
}

function finish(passing: Advance): void {
  advances.delete(passing);
  setFrozen(tasks.size + advances.size === 0);
  passing.done();
}

/** Fires the next timer that is due within the advance, or ends the advance if there is none. */
function stepAdvance(passing: Advance): void {
  const alarm = nextAlarm();
  scheduleTick();
  if (!alarm || alarm.due > passing.until) {
    skipTo(passing.until);
    return finish(passing);
  }
  if (passing.fired++ > EXACT_FIRINGS && alarm.due > now())
    skipTo(Math.min(passing.until, now() + passing.stride));
  fire(alarm);
}

/** All of `waiting` are idle, so brings forward whatever can wake one: a stub interrupt, a timer or a deadline. */
function wakeIdleTasks(waiting: readonly Task[]): void {
  if (waiting.some(raiseStubInterrupt)) return scheduleTick();
  const sleeping = waiting.some((task) => nextAlarm(task));
  // A task that is idle with no timer may be waiting for the paused task.
  if (pausedTask() && !sleeping) return unpause();
  if (waiting.some((task) => realNow() - task.activeAt < realWaitMs(task, sleeping))) return;
  const deadline = Math.min(...waiting.map((task) => task.deadline));
  const alarm = nextAlarm();
  scheduleTick();
  if (alarm && alarm.due <= deadline) fire(alarm);
  else skipTo(deadline);
}

/** How long `task` may stay idle in real time before time is skipped, in case a real answer is on its way. */
function realWaitMs(task: Task, sleeping: boolean): number {
  const { idleMs, ioMs, answerMs } = link.settings.timeouts;
  const { binding } = task;
  if (!sleeping) return doesRealIo() ? ioMs : idleMs;
  const workingHardware = binding?.usesHardware && !binding.isStub && !currentHardwareFault();
  return doesRealIo() || workingHardware ? answerMs : 0;
}

/** Stub hardware answers a register write with an interrupt. Returns whether one was due to `task`. */
function raiseStubInterrupt(task: Task): boolean {
  const { binding } = task;
  if (!binding?.isStub || !binding.interrupt || !task.expectsInterrupt || task.name === 'irq') return false;
  if (task.lostInterrupt || task.stubInterrupts++ >= MAX_STUB_INTERRUPTS) return false;
  task.expectsInterrupt = false;
  task.lostInterrupt = interruptIsLost();
  if (!task.lostInterrupt) void binding.interrupt().catch(() => {});
  return true;
}

/** `task` has used up its deadline, or made more requests than would fit into it. Reports the hang, or parks an op. */
export function handleOverdue(task: Task): void {
  const { label, name: callback } = task;
  const poll = task.poll((task.deadline - link.settings.deadlineMs + now()) / 2);
  const hang = (rule: string, message: string, stack = task.waitsAt) =>
    reportAndExit({ kind: 'hang', rule, message, stack, callback });
  if (task.waitsForLock) {
    const deadlock = deadlockOf(task.waitsForLock);
    if (deadlock) reportAndExit(deadlock);
  }
  if (poll)
    hang('poll', `${label} polls this register with no bound: the device may never answer`, poll.stack);
  if (task.lostInterrupt) hang('wait', `${label} waits here for an interrupt with no timeout`);
  if (task.requests > link.settings.timeouts.requests) hang('wait', `${label} never stops making requests`);
  // With shortened timeouts an op may only be slow. Report it, so that a rerun with full timeouts decides.
  const isShortened = now() < task.deadline && link.settings.timeouts.callbackMs < link.settings.deadlineMs;
  if (!task.isOp || isShortened)
    hang('wait', `${label} waits here past its deadline of ${link.settings.deadlineMs} ms`);
  // An op may wait for data indefinitely. The audit checks that the op ends when its device goes.
  task.parked = true;
  link.post({ type: 'parked', device: task.binding?.device ?? '', callback });
  scheduleTick();
}
