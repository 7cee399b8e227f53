/** Follows the driver's timers, descriptors, sockets and children from the line that creates each to its end. */
import { createHook, executionAsyncResource } from 'node:async_hooks';
import type { Violation } from '../protocol.ts';
import { forgetDeadTimers, holdTimer, resourceRuns, watchTimer } from './clock.ts';
import { link, report } from './link.ts';
import {
  beforeClose,
  type Handle,
  HANDLES,
  INSTANT,
  isFromAbortSignal,
  isFromHttpClient,
  isFromTimerApi,
  setContext,
} from './patches/async-resources.ts';
import { realNow } from './patches/globals.ts';
import { type Destroyable, isLive, repeats, type Timer } from './patches/timers.ts';
import { Site } from './site.ts';
import {
  type TrackedBinding,
  type TaskContext,
  contextOf,
  currentContext,
  isOwnWork,
  MAX_PROMISES_TRACED,
  Task,
  within,
} from './tasks.ts';
import { pauseAt } from './fault-injection.ts';

export interface Resource {
  readonly what: string;
  readonly site: Site;
  readonly owner: TrackedBinding | undefined;
  /** The task that created the resource. */
  readonly creator: Task | undefined;
  readonly isOpen: () => boolean;
  /** Closing takes real time, so a resource that is still open may already be closing. */
  readonly closesSlowly: boolean;
}

const PROMISE_DEPTH = 9;
/** Of a task's immediates, one in this many is traced. */
const IMMEDIATES_A_TRACE = 64;

const resources = new Set<Resource>();
/** The driver's line behind work that Node goes on with by itself, such as a `listen` after a look-up. */
const origins = new WeakMap<object, Site>();
const promiseOwners = new Map<number, Task>();
/** The newest immediate of each ended binding that has had one. */
const lateImmediates = new WeakMap<TrackedBinding, Destroyable>();
const loops = new WeakMap<TrackedBinding, Resource>();
let usesOutsideWorld = false;
let runs = 0;

/** Whether the driver may be waiting for real I/O, in which case its timeouts must not fire early. */
export const doesRealIo = () => usesOutsideWorld;
/**
 * A counter that rises whenever the driver's code runs. The scheduler takes no change to mean that the driver is
 * idle.
 */
export const activity = () => runs;

export function liveResources(): Resource[] {
  forgetDeadTimers();
  for (const resource of resources) if (!resource.isOpen()) resources.delete(resource);
  return [...resources];
}

/** Stops noting where `task` waits. */
export function forgetPromises(task: Task): void {
  for (const id of task.promises.keys()) promiseOwners.delete(id);
  task.promises.clear();
}

export function leakOf({ what, owner, site }: Resource): Violation {
  const article = what === 'interval timer' ? 'an' : 'a';
  const end = owner ? (owner.probeFailed ? 'a failed probe' : 'remove') : 'the driver';
  const message = `${article} ${what} created here outlives ${end}`;
  return { kind: 'leak', rule: what, message, stack: site.stack, began: site.step, binding: owner?.id };
}

/** The driver's line that led here; none for the runtime's own work. */
export function driverSite(): Site | undefined {
  const site = new Site();
  if (site.caller !== 'node') return site.caller === 'driver' ? site : undefined;
  // Node's HTTP clients pool their connections, and close them by themselves.
  if (isFromHttpClient(site)) return undefined;
  const origin = origins.get(executionAsyncResource());
  return origin?.caller === 'driver' ? origin : undefined;
}

export function track(what: string, site: Site, isOpen: () => boolean, context = currentContext()): Resource {
  const closesSlowly = !what.endsWith('timer');
  const resource = { what, site, isOpen, closesSlowly, owner: context?.owner, creator: context?.task };
  resources.add(resource);
  return resource;
}

function timerCreated(timer: Timer, setter: TaskContext | undefined): void {
  const site = new Site();
  if (site.caller !== 'driver') return;
  const context = contextOf(new Task('timer', setter?.owner));
  setContext(timer, context);
  // Any other timer is one that Node set for the driver, such as a socket's timeout, and ends with its owner. Of
  // those, only `AbortSignal.timeout` follows the driver's clock.
  const isOwn = isFromTimerApi(site);
  if (!isOwn && !isFromAbortSignal(site)) return;
  const what = repeats(timer) ? 'interval timer' : 'timer';
  const resource = isOwn ? track(what, site, () => isLive(timer)) : undefined;
  const onFire = () => {
    runs++;
    if (setter && !repeats(timer)) setter.task.graceRequests = 0;
    if (!resource || !repeats(timer) || resource.owner?.state !== 'ended') return;
    // If this tick crashes the driver, there will be no audit to name the timer.
    report({ ...leakOf(resource), latent: true });
  };
  watchTimer(timer, { setter: setter?.task, context, onFire });
  if (!isOwn || repeats(timer)) return;
  if (setter) setter.task.lastWait = site;
  const pause = pauseAt(setter?.task, site);
  if (pause) void within(undefined, () => holdTimer(timer, pause));
}

/** A single immediate never lasts, so the resource to track is a chain of immediates that goes on after an unbind. */
function immediateCreated(immediate: Destroyable, { task, owner }: TaskContext): void {
  if (task.awaited && task.immediates++ % IMMEDIATES_A_TRACE === 0)
    task.lastWait = driverSite() ?? task.lastWait;
  if (owner?.state !== 'ended') return;
  lateImmediates.set(owner, immediate);
  const loop = loops.get(owner);
  const site = loop && resources.has(loop) ? undefined : driverSite();
  if (site)
    loops.set(
      owner,
      track('setImmediate loop', site, () => isLive(lateImmediates.get(owner) ?? immediate)),
    );
}

function handleCreated(what: string, handle: Handle, site: Site): void {
  let open = true;
  const reportChild = () => handle.pid && link.post({ type: 'child', pid: handle.pid, running: open });
  beforeClose(handle, () => {
    open = false;
    reportChild();
  });
  track(what, site, () => open);
  // A child has no pid until the call that creates its handle returns.
  within(undefined, () => queueMicrotask(reportChild));
}

function created(id: number, type: string, _trigger: number, resource: object): void {
  if (isOwnWork()) return;
  const context = currentContext();
  if (context) setContext(resource, context);
  if (type === 'PROMISE') {
    if (!context?.task.awaited || context.task.promisesTraced++ > MAX_PROMISES_TRACED) return;
    context.task.promises.set(id, new Site(PROMISE_DEPTH));
    promiseOwners.set(id, context.task);
  } else if (type === 'Timeout') {
    // SAFETY: the resource of this type is the timer itself.
    timerCreated(resource as Timer, context);
  } else if (type === 'Immediate') {
    // SAFETY: the resource of this type is the immediate itself.
    if (context) immediateCreated(resource as Destroyable, context);
  } else if (!INSTANT.has(type) || (context && type === 'TickObject')) {
    const site = driverSite();
    if (!site) return;
    origins.set(resource, site);
    usesOutsideWorld ||= !INSTANT.has(type);
    const what = HANDLES[type];
    // SAFETY: each of these types is a libuv handle, which has `close`.
    if (what) handleCreated(what, resource as Handle, site);
  }
}

function aboutToRun(): void {
  resourceRuns(executionAsyncResource());
  const task = currentContext()?.task;
  if (!task) return;
  runs++;
  task.activeAt = realNow();
}

export function watchResources(): void {
  process.on('worker', (worker) => {
    const site = driverSite();
    if (site) track('worker thread', site, () => worker.threadId !== -1);
  });
  createHook({
    init: created,
    before: aboutToRun,
    promiseResolve(id) {
      promiseOwners.get(id)?.promises.delete(id);
      promiseOwners.delete(id);
    },
  }).enable();
}
