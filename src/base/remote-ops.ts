import type { RemoteOps } from './device-types.ts';

/** An object on which every method is the op of that name. */
export function remoteOps<Definition>(
  call: (op: string, args: unknown[]) => Promise<unknown>,
): RemoteOps<Definition> {
  const methods = new Map<string, (...args: unknown[]) => Promise<unknown>>();
  const handler: ProxyHandler<object> = {
    get(_, op) {
      // `await` and `JSON.stringify` look for these on any object; neither means to call the driver.
      if (typeof op !== 'string' || op === 'then' || op === 'toJSON') return undefined;
      if (!methods.has(op)) methods.set(op, (...args) => call(op, args));
      return methods.get(op);
    },
  };
  // SAFETY: the caller names the driver's type; an op that the driver lacks rejects when it is called.
  return new Proxy({}, handler) as RemoteOps<Definition>;
}
