/** Wraps the asynchronous ways to take a lock, so that each acquisition is recorded and can be delayed or paused. */
import { acquired, released, want } from './locks.ts';
import { countInFlight } from './scheduler.ts';
import { expectAnswer } from './requests.ts';
import { currentContext, type Hold, within } from './tasks.ts';
import { delay, pauseAt } from './fault-injection.ts';

/**
 * How many tasks hold or await each lock. A request for a contended lock does not count as in flight, since its
 * holder may be asleep and need time to be skipped.
 */
const users = new WeakMap<object, number>();

/** Runs `body` under `lock`. `enter` takes the real lock, calls the section that it is given, and releases the lock. */
export function lockedSection<T>(
  lock: object,
  exclusive: boolean,
  body: () => T | PromiseLike<T>,
  enter: (section: () => Promise<T>) => Promise<T>,
): Promise<T> {
  const context = currentContext();
  const hold = want(lock, exclusive);
  const pause = pauseAt(context?.task, hold.site);
  const answered = expectAnswer(context?.task, context?.owner);
  let inFlight = false;
  const setInFlight = (value: boolean) => {
    if (value !== inFlight) countInFlight(value ? 1 : -1);
    inFlight = value;
  };
  const section = async () => {
    await delay();
    setInFlight(false);
    await pause;
    granted(hold, 'section');
    answered();
    try {
      return await within(context && { ...context, sections: [...context.sections, hold] }, body);
    } finally {
      released(hold);
      setInFlight(true);
    }
  };
  if (hold.task) hold.task.waitsForLock = hold;
  setInFlight(!users.get(lock));
  users.set(lock, (users.get(lock) ?? 0) + 1);
  return within(undefined, () =>
    enter(section).finally(() => {
      users.set(lock, (users.get(lock) ?? 1) - 1);
      stopWaiting(hold);
      setInFlight(false);
      answered();
    }),
  );
}

function stopWaiting(hold: Hold): void {
  if (hold.task?.waitsForLock === hold) hold.task.waitsForLock = undefined;
}

function granted(hold: Hold, scope: 'section' | 'none'): void {
  stopWaiting(hold);
  acquired(hold, scope);
}

/** Records an acquisition that `take` makes and that no section encloses. The caller records the release. */
export function takeLater<T>(lock: object, exclusive: boolean, take: () => Promise<T>): Promise<[T, Hold]> {
  const hold = want(lock, exclusive);
  if (hold.task) hold.task.waitsForLock = hold;
  return within(undefined, async (): Promise<[T, Hold]> => {
    const result = await take().finally(() => stopWaiting(hold));
    granted(hold, 'none');
    return [result, hold];
  });
}
