/** The trouble of the step under way: which request fails, where the driver is held, and the census of both. */
import { type Deferred, deferred } from '../../base/deferred.ts';
import type { Census, Lie, Trouble } from '../protocol.ts';
import { Random } from '../../base/random.ts';
import { realSleep } from './clock.ts';
import { link } from './link.ts';
import { Site } from './site.ts';
import { type Task, within } from './tasks.ts';

/** A step with more requests than this is a loop, and only those with a call path not seen before count. */
const ALL_TRIED = 100;
const MAX_DELAYS_A_STEP = 12;
/** The step after a pause may be one that the core holds back until the paused callback returns. */
const MAX_PAUSE_MS = 250;

function newStep(trouble: Trouble) {
  const census: Census = { requests: [], reads: [], waits: [], interrupts: 0, total: 0 };
  const delays = trouble.delay === undefined ? undefined : new Random(trouble.delay);
  return { trouble, census, delays, delayed: 0, requests: 0, reads: 0, waits: 0 };
}

let step = newStep({});
let pause: { readonly task: Task; readonly over: Deferred<void> } | undefined;
const seenPaths = new Set<string>();

export function beginStep(trouble: Trouble, index: number): void {
  Site.step = index;
  seenPaths.clear();
  step = newStep(trouble);
}

export function endStep(): Census {
  const total = step.requests;
  const { census: depth } = link.settings;
  const isWhole = depth === 'all' || (depth && total <= ALL_TRIED);
  const requests = isWhole ? Array.from({ length: total }, (_, at) => at + 1) : step.census.requests;
  const census = { ...step.census, requests, total };
  step = newStep({});
  return census;
}

function count(what: 'requests' | 'reads' | 'waits', site: Site): number {
  const nth = ++step[what];
  const { census } = link.settings;
  if (census) {
    const path = `${what}\n${site.stack}`;
    if (!seenPaths.has(path)) step.census[what].push(nth);
    seenPaths.add(path);
  }
  return nth;
}

export function requestFails(site: Site): boolean {
  return count('requests', site) === step.trouble.fail;
}

/** Counts a register read, and tells how it is falsified. */
export function lieForRead(site: Site): 'ones' | 'zeros' | undefined {
  count('reads', site);
  const lie = currentLie();
  return lie === 'lost-irq' ? undefined : lie;
}

export function interruptIsLost(): boolean {
  step.census.interrupts++;
  return step.trouble.lie === 'lost-irq';
}

export function currentLie(): Lie | undefined {
  const { lie, from = 1 } = step.trouble;
  return lie === 'lost-irq' || step.reads >= from ? lie : undefined;
}

/** Counts a wait of `task`. If this is the one to hold it at, the result resolves when it may go on. */
export function pauseAt(task: Task | undefined, site: Site): Promise<void> | undefined {
  if (!task?.awaited || task.name === 'irq' || count('waits', site) !== step.trouble.pause) return undefined;
  return within(undefined, () => {
    release();
    const over = deferred();
    pause = { task, over };
    link.post({ type: 'paused' });
    void realSleep(MAX_PAUSE_MS).then(() => pause?.over === over && release());
    return over.promise;
  });
}

export function pausedTask(): Task | undefined {
  return pause?.task;
}

export function release(): void {
  pause?.over.resolve();
  pause = undefined;
}

/** A seeded delay for one of the runtime's answers, if it is to have one. */
export function delay(): Promise<void> | undefined {
  if (!step.delays?.oneIn(2) || step.delayed++ >= MAX_DELAYS_A_STEP) return undefined;
  return realSleep(1 + step.delays.below(3));
}
