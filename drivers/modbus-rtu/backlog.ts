/** What may still arrive on a port. It outlives each opening, since an instrument does not see the port close. */

/** The longest wait for a request of which nothing is known. */
export const BLIND_WAIT_MS = 1000;

export interface Backlog {
  /** Nothing is sent before this time, as `performance.now()` counts. */
  quietUntil: number;
  /** The units that left a request unanswered, and have not caught up. */
  readonly behind: Set<number>;
}

const loadedAt = performance.now();

/** By device node. It is not a binding's, so that the next one finds it. */
const backlogs = new Map<string, Backlog>();

export function backlogOf(node: string, replyMs: number): Backlog {
  // A worker or a host that was killed may have sent a request just before this one was loaded.
  const quietUntil = loadedAt + Math.min(replyMs, BLIND_WAIT_MS);
  const backlog = backlogs.get(node) ?? { quietUntil, behind: new Set() };
  backlogs.set(node, backlog);
  return backlog;
}
