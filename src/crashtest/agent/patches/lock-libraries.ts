/** Patches the prototypes of `Rwsem` and async-mutex's `Mutex`: a driver constructs these locks out of the agent's sight. */
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { Mutex } from 'async-mutex';
import type { Rwsem } from '../../../sync/index.ts';
import { link, reportAndExit } from '../link.ts';
import { lockedSection, takeLater } from '../lock-sections.ts';
import { acquired, deadlockOf, released, releasedOne, want } from '../locks.ts';

function patchRwsem(prototype: Rwsem): void {
  const real: Rwsem = Object.create(null, Object.getOwnPropertyDescriptors(prototype));
  for (const [mode, section] of [
    ['Read', 'read'],
    ['Write', 'write'],
  ] as const) {
    const exclusive = mode === 'Write';
    prototype[`down${mode}`] = function () {
      const hold = want(this.buffer, exclusive);
      // This call blocks the thread, so a holder in the same thread could never release the lock.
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

function patchMutex(prototype: Mutex): void {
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

let patched = false;

export async function patchLockLibraries(): Promise<void> {
  if (patched) return;
  patched = true;
  const { rwsem, asyncMutexFrom } = link.settings.locks;
  if (rwsem) patchRwsem((await import('../../../sync/index.ts')).Rwsem.prototype);
  if (asyncMutexFrom === undefined) return;
  try {
    // The package has one build for `require` and another for `import`.
    const require = createRequire(asyncMutexFrom);
    const moduleBuild = new URL('index.mjs', pathToFileURL(require.resolve('async-mutex/package.json')));
    for (const build of [require('async-mutex'), await import(moduleBuild.href)])
      patchMutex(build.Mutex.prototype);
  } catch {
    // The driver only mentions the package, or has a release with another layout.
  }
}
