import type { Serializable } from 'node:child_process';
import type { Endpoint } from 'comlink';

type Side = NodeJS.EventEmitter & { readonly connected: boolean; send?(message: Serializable): unknown };

/** Either side of a forked process's channel, as comlink wants it. Comlink never removes its listener. */
export function ipcEndpoint(side: Side): Endpoint {
  return {
    // Comlink sends a last message when its proxy is collected, which may be long after the process has gone.
    postMessage(message: Serializable) {
      if (side.connected) side.send?.(message);
    },
    addEventListener: (_type: string, listener: (event: { data: unknown }) => void) =>
      void side.on('message', (data: unknown) => listener({ data })),
    removeEventListener() {},
  };
}
