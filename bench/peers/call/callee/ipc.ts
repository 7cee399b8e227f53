import type { Serializable } from 'node:child_process';
import type { Endpoint } from 'comlink';

/** Either side of a forked process's channel, as comlink wants it. Comlink never removes its listener. */
export function ipcEndpoint(side: NodeJS.EventEmitter & { send?(message: Serializable): unknown }): Endpoint {
  return {
    postMessage: (message: Serializable) => void side.send?.(message),
    addEventListener: (_type: string, listener: (event: { data: unknown }) => void) =>
      void side.on('message', (data: unknown) => listener({ data })),
    removeEventListener() {},
  };
}
