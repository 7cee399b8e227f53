/** Tags each timer with the activity that set it. Unlike async hooks, this costs nothing until a timer is set. */
import { builtin } from '../../base/builtins.ts';
import type { Activities, Activity } from '../activity.ts';

const { executionAsyncResource } = builtin('async_hooks');
const SET_BY = Symbol('set by');

export function tagTimers(activities: Activities): void {
  const handler: ProxyHandler<(...args: never[]) => object> = {
    apply: (set, self, args) =>
      Object.defineProperty(Reflect.apply(set, self, args), SET_BY, { value: activities.known() }),
  };
  for (const name of ['setTimeout', 'setInterval', 'setImmediate'] as const) {
    Reflect.set(globalThis, name, new Proxy(globalThis[name], handler));
  }
}

/** The activity that set the timer whose callback is running. */
export const timerOwner = (): Activity | undefined => Reflect.get(executionAsyncResource(), SET_BY);
