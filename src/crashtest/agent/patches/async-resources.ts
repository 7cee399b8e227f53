/** What the agent assumes about Node's async resources, and adds to them, beyond what `async_hooks` documents. */
import { executionAsyncResource } from 'node:async_hooks';
import type { Site } from '../site.ts';
import type { TaskContext } from '../tasks.ts';

/** The libuv handles that hold a resource of the system's, by async resource type. */
export const HANDLES: Readonly<Record<string, string>> = {
  PROCESSWRAP: 'child process',
  TCPSERVERWRAP: 'listening socket',
  PIPESERVERWRAP: 'listening socket',
  TCPWRAP: 'socket',
  UDPWRAP: 'UDP socket',
  PIPEWRAP: 'pipe',
  FSEVENTWRAP: 'file watcher',
  STATWATCHER: 'file watcher',
};
/** The async resource types that complete without I/O. */
export const INSTANT = new Set(['Microtask', 'TickObject', 'RANDOMBYTESREQUEST']);

export interface Handle {
  close(): unknown;
  readonly pid?: number;
}

/** The `destroy` hook may wait for garbage collection, which is too late to tell a closed handle from a leak. */
export function beforeClose(handle: Handle, listener: () => void): void {
  const close = handle.close.bind(handle);
  handle.close = (...args) => {
    listener();
    return close(...args);
  };
}

/** A property of each async resource: with a `WeakMap`, garbage collection takes a quarter of a busy driver's time. */
const CONTEXT = Symbol('context');
type Tagged = { [CONTEXT]?: TaskContext };

/** Makes `context` the one in which the callbacks of an async resource run. */
export function setContext(resource: object & Tagged, context: TaskContext): void {
  resource[CONTEXT] = context;
}

export function contextOfRunningResource(): TaskContext | undefined {
  const resource: Tagged = executionAsyncResource();
  return resource[CONTEXT];
}

// A hook is not told which of Node's APIs created a resource. Only the internal modules on the stack show that.
const HTTP_CLIENTS = ['node:internal/deps/undici/undici', 'node:_http_agent'];
const TIMER_API = [
  ...['node:timers', 'node:timers/promises', 'node:internal/timers'],
  ...['node:async_hooks', 'node:internal/async_hooks'],
];

export const isFromHttpClient = (site: Site) => site.nodeModules.some((id) => HTTP_CLIENTS.includes(id));
export const isFromTimerApi = (site: Site) => site.nodeModules.every((id) => TIMER_API.includes(id));
export const isFromAbortSignal = (site: Site) => site.nodeModules.includes('node:internal/abort_controller');
