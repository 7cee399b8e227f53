/** Tracks which locks the driver holds and in what order it takes them, as Linux's lockdep does. */
import type { Violation } from '../protocol.ts';
import { report } from './link.ts';
import { Site } from './site.ts';
import { currentContext, type Hold } from './tasks.ts';

/** One lock taken while another was held. */
interface Edge {
  readonly stack: string;
  readonly heldExclusive: boolean;
  readonly wantedExclusive: boolean;
  /** The other locks that were held exclusively at the time. Two paths that share such a lock cannot run at once. */
  readonly gates: readonly WeakRef<object>[];
}

const MAX_CHAIN = 6;
const holds = new Set<Hold>();
/** Holds that no section encloses. Each belongs to its task until it is released. */
const unscoped = new WeakSet<Hold>();
const edges = new WeakMap<object, Map<object, Edge>>();

export const keptLocks = (): Hold[] => [...holds];

export function keptLock({ site, task }: Hold): Violation {
  const message = `${task?.label ?? 'the driver'} takes a lock here and never releases it`;
  return { kind: 'lock', rule: 'kept', message, stack: site.stack, began: site.step, callback: task?.name };
}

function blockerOf({ lock, exclusive }: Hold): Hold | undefined {
  return [...holds].find((hold) => hold.lock === lock && (exclusive || hold.exclusive));
}

/** Why `wanted` will never be granted, if another hold is the reason. */
export function deadlockOf(wanted: Hold): Violation | undefined {
  const blocker = blockerOf(wanted);
  if (!blocker) return undefined;
  const awaited = blocker.task?.waitsForLock;
  const closesCycle = awaited && (blocker.task === wanted.task ? wanted : blockerOf(awaited));
  if (!closesCycle) {
    return { ...keptLock(blocker), related: { note: 'waits for it for ever', stack: wanted.site.stack } };
  }
  const own = blocker.task === wanted.task;
  return {
    kind: 'lock',
    rule: own ? 'nested' : 'deadlock',
    message: `${wanted.task?.label} waits here for a lock that ${own ? 'it' : 'a task that waits for it'} holds`,
    stack: wanted.site.stack,
    related: { note: 'taken', stack: blocker.site.stack },
  };
}

/** Looks for a chain of edges from `from` to `to`, which `closing` would make a cycle. Gives the chain's first edge. */
function pathBetween(from: object, to: object, closing: Edge, depth = 0): Edge | undefined {
  for (const [next, edge] of depth < MAX_CHAIN ? (edges.get(from) ?? []) : []) {
    if (edge.gates.some((gate) => closing.gates.some((other) => other.deref() === gate.deref()))) continue;
    // Readers do not keep each other out.
    if (depth === 0 && !edge.heldExclusive && !closing.wantedExclusive) continue;
    if (
      next === to ? edge.wantedExclusive || closing.heldExclusive : pathBetween(next, to, closing, depth + 1)
    ) {
      return edge;
    }
  }
  return undefined;
}

function checkOrder(wanted: Hold, held: readonly Hold[]): void {
  for (const outer of held) {
    if (outer.lock === wanted.lock) continue;
    const gates = held
      .filter((hold) => hold !== outer && hold.exclusive)
      .map(({ lock }) => new WeakRef(lock));
    const { stack } = wanted.site;
    const edge = { stack, heldExclusive: outer.exclusive, wantedExclusive: wanted.exclusive, gates };
    const reverse = pathBetween(wanted.lock, outer.lock, edge);
    if (reverse) {
      const message = 'two locks are taken in both orders, so the two paths can deadlock';
      const related = { note: 'the other order', stack: reverse.stack };
      report({ kind: 'lock', rule: 'order', message, stack, related });
    }
    const known = edges.get(outer.lock) ?? new Map<object, Edge>();
    edges.set(outer.lock, known.set(wanted.lock, edge));
  }
}

/**
 * Call before the running code asks for `lock`, to check the lock order. A try-lock cannot deadlock, so is not
 * checked.
 */
export function want(lock: object, exclusive: boolean, how: 'waits' | 'tries' = 'waits'): Hold {
  const context = currentContext();
  const wanted = { lock, exclusive, site: new Site(), task: context?.task };
  const isHeldHere = (hold: Hold) =>
    unscoped.has(hold) ? hold.task === context?.task : context?.sections.includes(hold);
  if (how === 'waits') checkOrder(wanted, [...holds].filter(isHeldHere));
  return wanted;
}

export function acquired(hold: Hold, scope: 'section' | 'none'): void {
  holds.add(hold);
  if (scope === 'none') unscoped.add(hold);
}

export function released(hold: Hold): void {
  holds.delete(hold);
}

/** Records a release that names no hold: ends the running task's hold of `lock`, or else the oldest. */
export function releasedOne(lock: object): Hold | undefined {
  const candidates = [...holds].filter((hold) => hold.lock === lock && unscoped.has(hold));
  const hold = candidates.find(({ task }) => task === currentContext()?.task) ?? candidates[0];
  if (hold) holds.delete(hold);
  return hold;
}
