/** The check at unload, when no device is bound: lets late work finish, and reports whatever never ends. */
import { realSleep } from './clock.ts';
import { link, report } from './link.ts';
import { keptLock, keptLocks } from './locks.ts';
import { realNow } from './patches/globals.ts';
import { advance, unfinishedTasks } from './scheduler.ts';
import { leakOf, liveResources, type Resource } from './resources.ts';

/** A sleep or timeout that ends by itself within this time of the unbind is no leak. */
const GRACE_MS = 1050;
const CLOSE_POLL_MS = 4;

/** Bindings that ended with `shutdown`, which releases nothing. */
export const shutDown = new Set<number>();

/**
 * Whether `resource` leaks by staying alive. What `init` or the top level made ends with the worker, except a
 * process.
 */
function mustEnd({ owner, what }: Resource): boolean {
  return owner ? !shutDown.has(owner.id) : what === 'child process' && shutDown.size === 0;
}

/** The suspect resources that are still alive after those that close slowly have had time to close. */
async function survivors(suspect: (resource: Resource) => boolean): Promise<Resource[]> {
  const until = realNow() + link.settings.timeouts.closeMs;
  const alive = () => liveResources().filter(suspect);
  while (realNow() < until && alive().some(({ closesSlowly }) => closesSlowly))
    await realSleep(CLOSE_POLL_MS);
  return alive();
}

/**
 * The resources that one line has created for several devices. A lone resource may be shared, and is for `exit` to
 * end.
 */
function withSiblings(resources: readonly Resource[]): Resource[] {
  const line = ({ what, site }: Resource) => `${what}${site.stack.split('\n', 1).join()}`;
  return resources.filter((one) =>
    resources.some((other) => other.owner !== one.owner && line(other) === line(one)),
  );
}

/** Reports leaked per-device resources, runs the driver's `exit`, and then reports all else that is left. */
export async function auditAround<T>(exit: () => T): Promise<Awaited<T>> {
  await advance(GRACE_MS);
  const siblings = new Set(withSiblings(liveResources().filter(mustEnd)));
  const perDevice = withSiblings(await survivors((resource) => siblings.has(resource)));
  for (const resource of perDevice) if (!resource.creator?.awaited) report(leakOf(resource));
  try {
    return await exit();
  } finally {
    const left = await survivors((resource) => mustEnd(resource) && !perDevice.includes(resource));
    for (const resource of left) if (!resource.creator?.awaited) report(leakOf(resource));
    if (shutDown.size === 0) reportUnfinished();
  }
}

function reportUnfinished(): void {
  const kept = keptLocks();
  for (const hold of kept) report(keptLock(hold));
  for (const task of unfinishedTasks()) {
    if (!task.isOp || task.waitsForLock || kept.some((hold) => hold.task === task)) continue;
    const message = `${task.label} waits here and never answers, even after its device is removed`;
    report({
      kind: 'hang',
      rule: 'wait',
      message,
      stack: task.waitsAt,
      began: task.step,
      callback: task.name,
    });
  }
}
