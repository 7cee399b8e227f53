/** Injects the faults of the step under way, and records the points at which others could be injected. */
import { type Deferred, deferred } from '../../base/deferred.ts';
import type { InjectionPoints, HardwareFault, FaultInjection } from '../protocol.ts';
import { Random } from '../../base/random.ts';
import { realSleep } from './clock.ts';
import { link } from './link.ts';
import { Site } from './site.ts';
import { type Task, within } from './tasks.ts';

/** A step with more requests than this is taken for a loop, and gets one injection point for each call path. */
const ALL_TRIED = 100;
const MAX_DELAYS_A_STEP = 12;
/** Bounds a pause, because the core may hold the next step back until the paused callback returns. */
const MAX_PAUSE_MS = 250;

function newStep(injection: FaultInjection) {
  const points: InjectionPoints = { requests: [], reads: [], waits: [], interrupts: 0, total: 0 };
  const delays = injection.delay === undefined ? undefined : new Random(injection.delay);
  return { injection, points, delays, delayed: 0, requests: 0, reads: 0, waits: 0 };
}

let step = newStep({});
let pause: { readonly task: Task; readonly over: Deferred<void> } | undefined;
const seenPaths = new Set<string>();

export function beginStep(injection: FaultInjection, index: number): void {
  Site.step = index;
  seenPaths.clear();
  step = newStep(injection);
}

export function endStep(): InjectionPoints {
  const total = step.requests;
  const { recordPoints: depth } = link.settings;
  const isWhole = depth === 'all' || (depth && total <= ALL_TRIED);
  const requests = isWhole ? Array.from({ length: total }, (_, at) => at + 1) : step.points.requests;
  const points = { ...step.points, requests, total };
  step = newStep({});
  return points;
}

function count(what: 'requests' | 'reads' | 'waits', site: Site): number {
  const nth = ++step[what];
  if (link.settings.recordPoints) {
    const path = `${what}\n${site.stack}`;
    if (!seenPaths.has(path)) step.points[what].push(nth);
    seenPaths.add(path);
  }
  return nth;
}

export function requestFails(site: Site): boolean {
  return count('requests', site) === step.injection.fail;
}

/** Counts a register read, and gives the fault that replaces its value, if any. */
export function faultForRead(site: Site): 'ones' | 'zeros' | undefined {
  count('reads', site);
  const hardwareFault = currentHardwareFault();
  return hardwareFault === 'lost-irq' ? undefined : hardwareFault;
}

export function interruptIsLost(): boolean {
  step.points.interrupts++;
  return step.injection.hardwareFault === 'lost-irq';
}

export function currentHardwareFault(): HardwareFault | undefined {
  const { hardwareFault, from = 1 } = step.injection;
  return hardwareFault === 'lost-irq' || step.reads >= from ? hardwareFault : undefined;
}

/** Counts a wait of `task`. If the task is to pause here, gives a promise that resolves when the pause ends. */
export function pauseAt(task: Task | undefined, site: Site): Promise<void> | undefined {
  if (!task?.awaited || task.name === 'irq' || count('waits', site) !== step.injection.pause)
    return undefined;
  return within(undefined, () => {
    unpause();
    const over = deferred();
    pause = { task, over };
    link.post({ type: 'paused' });
    void realSleep(MAX_PAUSE_MS).then(() => pause?.over === over && unpause());
    return over.promise;
  });
}

export function pausedTask(): Task | undefined {
  return pause?.task;
}

export function unpause(): void {
  pause?.over.resolve();
  pause = undefined;
}

/** A seeded delay for one of the runtime's answers, or `undefined` if this answer is not delayed. */
export function delay(): Promise<void> | undefined {
  if (!step.delays?.oneIn(2) || step.delayed++ >= MAX_DELAYS_A_STEP) return undefined;
  return realSleep(1 + step.delays.below(3));
}
