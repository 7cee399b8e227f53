/** The ways in which a driver can go wrong. Each is bounded, so that it ends even where nothing stops it. */
import { execFileSync } from 'node:child_process';
import { pbkdf2Sync } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { closeSync, stat, writeSync } from 'node:fs';
import { isMainThread, parentPort } from 'node:worker_threads';
import type { BoundDevice } from 'drivercore/driver';

const MAX_MS = 60_000;
const MEGABYTE = 2 ** 20;

/** Keeps what a fault allocates from being collected. */
const hoard: unknown[] = [];

const never = () => new Promise<never>(() => {});

function repeat(step: (count: number) => unknown, times = Infinity): Promise<never> {
  const end = Date.now() + MAX_MS;
  for (let count = 0; count < times && (count % 256 > 0 || Date.now() < end); count++) step(count);
  return never();
}

function spin(): Promise<never> {
  const end = Date.now() + MAX_MS;
  while (Date.now() < end);
  return never();
}

function later(action: () => unknown): Promise<never> {
  setTimeout(action, 1);
  return never();
}

function thrower(value: unknown): () => never {
  return () => {
    throw value;
  };
}

function recurse(depth: number): number {
  return recurse(depth + 1) + 1;
}

function keep<T>(value: T): T {
  hoard.push(value);
  return value;
}

/** `dev` is missing where the fault strikes outside any device's callback. */
export type Fault = (dev?: BoundDevice<unknown, unknown>) => unknown;

export const faults = {
  throw() {
    throw Object.assign(new Error('thrown to order', { cause: new RangeError('the cause') }), {
      code: 'EPROTO',
    });
  },
  'throw-in-timer': () => later(thrower(new Error('thrown in a timer'))),
  'throw-in-callback'() {
    stat('.', () => new EventEmitter().emit('error', new Error("thrown in a library's callback")));
    return never();
  },
  'throw-unreadable': () => later(thrower(new Proxy({}, { get: thrower(new Error('unreadable')) }))),
  'reject-unhandled'() {
    void Promise.reject(new Error('rejected, and nobody listens'));
    return never();
  },
  'overflow-stack': () => later(() => recurse(0)),
  exit: () => process.exit(3),
  abort: () => process.abort(),
  'signal-self': () => process.kill(process.pid, 'SIGKILL'),

  'never-answer': never,
  spin,
  'log-then-spin'() {
    console.log('first words');
    process.stderr.write('last words\n');
    return spin();
  },
  async 'starve-with-microtasks'() {
    const end = Date.now() + MAX_MS;
    while (Date.now() < end) await Promise.resolve();
  },
  backtrack: () => /^(a+)+$/.test(`${'a'.repeat(33)}b`),
  'atomics-wait': () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, MAX_MS),
  'block-in-exec': () => execFileSync(process.execPath, ['-e', 'setTimeout(() => {}, 4000)']).length,
  'block-in-pbkdf2': () => pbkdf2Sync('password', 'salt', 8e6, 64, 'sha512').length,

  'small-objects': () => repeat((count) => (hoard[0] = { count, next: hoard[0] }), 1.5e7),
  'grow-array': () => repeat((count) => hoard.push(count), 5e7),
  'grow-map'() {
    const map = keep(new Map<number, number>());
    return repeat((count) => map.set(count, count), 1.2e7);
  },
  'grow-string'() {
    const holder = keep({ text: '' });
    return repeat((count) => (holder.text += count % 10), 2e7);
  },
  'huge-array': () => keep(new Array<number>(2.5e7).fill(0.5)) && never(),
  'huge-json': () => keep(JSON.parse(`[${'[1],'.repeat(2e6)}0]`)) && never(),
  'pile-up-buffers': () => repeat(() => keep(Buffer.alloc(MEGABYTE, 1)), 600),
  leak() {
    setInterval(() => hoard.length < 150 && keep(Buffer.alloc(4 * MEGABYTE, 1)), 10);
    return never();
  },

  'flood-console': () => repeat(() => console.log('x'.repeat(1000))),
  'flood-stdout': () => repeat(() => process.stdout.write(`${'x'.repeat(1000)}\n`)),
  'flood-events': (dev) => repeat(() => dev?.emit('noise', 'x'.repeat(1000))),
  'flood-requests': (dev) => repeat((count) => void dev?.checkpoint(count), 200_000),
  'flood-messages': () =>
    repeat(() => (parentPort ? parentPort.postMessage('noise') : writeSync(4, 'noise'))),

  'close-stdout': () => later(() => closeSync(1)),
  // The rest would harm a host from a thread, and so do nothing there.
  'close-descriptors': () => isMainThread && repeat((fd) => closeSync(fd), 5),
  'write-garbage': () => isMainThread && writeSync(4, 'this is no message') && never(),
  segfault: () => isMainThread && Reflect.apply(Reflect.get(process, '_kill'), process, [process.pid, 11]),
} satisfies Record<string, Fault>;
