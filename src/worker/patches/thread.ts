/** Patches for a thread. A call that needs a process, or would harm the host, moves the driver or throws. */
import { syncBuiltinESMExports } from 'node:module';
import { DriverError } from '../../base/errors.ts';
import { builtin } from '../../base/builtins.ts';
import { dieHere, replaceWorker } from './process.ts';
import type { Link } from '../link.ts';
import { isExiting } from './internals.ts';

/** Node's own code for these, which libraries test for. */
const UNSUPPORTED = 'ERR_WORKER_UNSUPPORTED_OPERATION';
const PROCESS_WIDE = ['chdir', 'setuid', 'seteuid', 'setgid', 'setegid', 'setgroups', 'initgroups'];

/** A thread shares its descriptors with the host. */
function guardStandardDescriptors(): void {
  const fs = builtin('fs');
  for (const name of ['close', 'closeSync'] as const) {
    const close = fs[name];
    const guarded = (fd: number, ...rest: unknown[]): unknown => {
      if (fd !== 0 && fd !== 1 && fd !== 2) return Reflect.apply(close, fs, [fd, ...rest]);
      throw new DriverError('EPERM', `descriptor ${fd} is the host's; a driver in a thread may not close it`);
    };
    Object.assign(fs, { [name]: guarded });
  }
}

/** A thread's `process.env` is a copy, and Node ignores a `TZ` that is set in it. */
function guardTimeZone(refuse: () => void): void {
  const { env } = process;
  const check = (name: string | symbol, value: unknown) => {
    if (name === 'TZ' && value !== env.TZ) refuse();
    return true;
  };
  const guarded = new Proxy(env, {
    set: (_, name, value) => check(name, value) && Reflect.set(env, name, value),
    deleteProperty: (_, name) => check(name, undefined) && Reflect.deleteProperty(env, name),
  });
  // A proxy cannot be cloned.
  const clone = structuredClone;
  globalThis.structuredClone = (...args) =>
    Reflect.apply(clone, globalThis, args[0] === guarded ? [env] : args);
  process.env = guarded;
}

/** Returns the function to call before each load, with whether the driver may be moved to a process. */
export function guardThread(link: Link): (mayMove: boolean) => void {
  let moves = false;
  const moveIfAllowed = (message: string) => moves && link.die({ kind: 'move', message });
  const refuse = (what: string): void => {
    // An exit hook that restores such state must not keep the next hook from running.
    if (isExiting()) return;
    moveIfAllowed(`it ${what}`);
    const message = `a driver that ${what} needs a process; load it with isolation 'process' or 'auto'`;
    throw new DriverError(UNSUPPORTED, message);
  };

  guardStandardDescriptors();
  for (const name of PROCESS_WIDE) {
    if (name in process) Reflect.set(process, name, () => refuse(`calls process.${name}()`));
  }
  const umask = process.umask.bind(process);
  process.umask = (mask?: unknown) => {
    if (mask !== undefined) refuse('sets process.umask()');
    return umask();
  };
  // Node lets no thread set the title, so here it becomes a plain property.
  const { title } = process;
  Reflect.deleteProperty(process, 'title');
  process.title = title;
  process.dlopen = (_module, file) => {
    moveIfAllowed(`it loads the native addon ${file}`);
    throw new DriverError(
      'EPERM',
      `the native addon ${file} could crash the host from a thread; load the driver with isolation 'process' or 'auto'`,
    );
  };

  // A module that finds `isMainThread` false and then uses `parentPort` assumes that it started this thread itself.
  const { parentPort } = builtin('worker_threads');
  const mistaken = 'it takes its thread for one that it started';
  if (parentPort) {
    // `on`, `once` and `onmessage` all end in this.
    const listen = parentPort.addEventListener.bind(parentPort);
    parentPort.addEventListener = (...args: unknown[]) =>
      moveIfAllowed(mistaken) || Reflect.apply(listen, parentPort, args);
    parentPort.postMessage = () => {
      if (link.activities.blame().callback === 'load') moveIfAllowed(mistaken);
      dieHere(link, {
        kind: 'protocol',
        message: 'sent the host a message of its own with parentPort.postMessage',
      });
    };
  }

  let isGuarded = false;
  return (mayMove) => {
    moves = mayMove;
    if (isGuarded) return;
    isGuarded = true;
    guardTimeZone(() => refuse('sets process.env.TZ'));
    // No guard applies in a thread that the driver starts.
    if (mayMove) replaceWorker(() => link.die({ kind: 'move', message: 'it starts a thread of its own' }));
    syncBuiltinESMExports();
  };
}
