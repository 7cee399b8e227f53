/** Puts the locks that a driver may use under watch: `driver.lock`, `Rwsem` and async-mutex's `Mutex`. */
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { Mutex } from 'async-mutex';
import type { Rwsem } from '../../sync/index.ts';
import { reportAndExit, link } from './link.ts';
import { acquired, deadlockOf, released, releasedOne, want } from './locks.ts';
import { countInFlight } from './scheduler.ts';
import { expectAnswer } from './requests.ts';
import { currentContext, type Hold, within } from './tasks.ts';
import { delay, pauseAt } from './fault-injection.ts';

/** How many hold or await each lock. Behind another, a request is not about to be answered. */
const users = new WeakMap<object, number>();

/** Runs `body` under `lock`, which `enter` takes and releases around the function that it is given. */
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
  const setInFlight = (flying: boolean) => {
    if (flying !== inFlight) countInFlight(flying ? 1 : -1);
    inFlight = flying;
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

function takeLater<T>(lock: object, exclusive: boolean, take: () => Promise<T>): Promise<[T, Hold]> {
  const hold = want(lock, exclusive);
  if (hold.task) hold.task.waitsForLock = hold;
  return within(undefined, async (): Promise<[T, Hold]> => {
    const result = await take().finally(() => stopWaiting(hold));
    granted(hold, 'none');
    return [result, hold];
  });
}

function watchRwsem(prototype: Rwsem): void {
  const real: Rwsem = Object.create(null, Object.getOwnPropertyDescriptors(prototype));
  for (const [mode, section] of [
    ['Read', 'read'],
    ['Write', 'write'],
  ] as const) {
    const exclusive = mode === 'Write';
    prototype[`down${mode}`] = function () {
      const hold = want(this.buffer, exclusive);
      // The holder is in this thread, which is about to block.
      const deadlock = deadlockOf(hold);
      if (deadlock) reportAndExit(deadlock);
      real[`down${mode}`].call(this);
      acquired(hold, 'none');
    };
    prototype[`tryDown${mode}`] = function () {
      const taken = real[`tryDown${mode}`].call(this);
      if (taken) acquired(want(this.buffer, exclusive, 'tries'), 'none');
      return taken;
    };
    prototype[`down${mode}Async`] = async function (options) {
      await takeLater(this.buffer, exclusive, () => real[`down${mode}Async`].call(this, options));
    };
    prototype[`up${mode}`] = function () {
      real[`up${mode}`].call(this);
      releasedOne(this.buffer);
    };
    prototype[section] = function <T>(this: Rwsem, body: () => T | PromiseLike<T>, options?: object) {
      return lockedSection<T>(this.buffer, exclusive, body, (run) =>
        real[section].call<Rwsem, [typeof run, typeof options], Promise<T>>(this, run, options),
      );
    };
  }
  prototype.downgradeWrite = function () {
    real.downgradeWrite.call(this);
    const hold = releasedOne(this.buffer);
    if (hold) acquired({ ...hold, exclusive: false }, 'none');
  };
}

function watchMutex(prototype: Mutex): void {
  const real: Mutex = Object.create(null, Object.getOwnPropertyDescriptors(prototype));
  prototype.acquire = async function (priority) {
    const [release, hold] = await takeLater(this, true, () => real.acquire.call(this, priority));
    return () => {
      released(hold);
      release();
    };
  };
  prototype.release = function () {
    releasedOne(this);
    real.release.call(this);
  };
  prototype.runExclusive = function (body, priority) {
    return lockedSection(this, true, body, (run) => real.runExclusive.bind(this)(run, priority));
  };
}

let watching = false;

export async function watchLockLibraries(): Promise<void> {
  if (watching) return;
  watching = true;
  const { rwsem, asyncMutexFrom } = link.settings.locks;
  if (rwsem) watchRwsem((await import('../../sync/index.ts')).Rwsem.prototype);
  if (asyncMutexFrom === undefined) return;
  try {
    // The package has one build for `require` and another for `import`.
    const require = createRequire(asyncMutexFrom);
    const moduleBuild = new URL('index.mjs', pathToFileURL(require.resolve('async-mutex/package.json')));
    for (const build of [require('async-mutex'), await import(moduleBuild.href)])
      watchMutex(build.Mutex.prototype);
  } catch {
    // The driver only mentions the package, or has a release with another layout.
  }
}
