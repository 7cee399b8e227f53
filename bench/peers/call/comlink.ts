/** Plain comlink, over a message port to a thread or over Node's IPC to a process. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { type Endpoint, wrap } from 'comlink';
import { type Callee, callContender } from '../../../src/bench/workloads/calls.ts';
import type { Api } from './callee/comlink.ts';
import { ipcEndpoint } from './callee/ipc.ts';

const entry = new URL('callee/comlink.js', import.meta.url);

interface Connection {
  readonly endpoint: Endpoint;
  readonly messages: Record<'on' | 'off', (name: 'message', listener: (message: unknown) => void) => unknown>;
  end(): Promise<unknown>;
}

function thread(): Connection {
  const { port1, port2 } = new MessageChannel();
  const worker = new Worker(entry, { workerData: port2, transferList: [port2] });
  return { endpoint: port1, messages: port1, end: () => worker.terminate() };
}

function child(): Connection {
  const forked = fork(entry, { serialization: 'advanced' });
  const exited = once(forked, 'exit');
  return { endpoint: ipcEndpoint(forked), messages: forked, end: async () => forked.kill() && exited };
}

function calleeOf({ endpoint, messages }: Connection): Callee {
  const remote = wrap<Api>(endpoint);
  return {
    echo: (value) => remote.echo(value),
    // Comlink has no events. A bare message beside its own is the cheapest way to send one.
    burst(count, hear) {
      const listener = (message: unknown) => typeof message === 'number' && hear(message);
      messages.on('message', listener);
      return remote.burst(count).finally(() => messages.off('message', listener));
    },
  };
}

export default callContender('comlink', { module: import.meta.url, name: 'default' }, async (work) => {
  const connections = Array.from({ length: work.workers }, work.isolation === 'thread' ? thread : child);
  const callees = connections.map(calleeOf);
  await Promise.all(callees.map((callee) => callee.echo(0)));
  return { callees, close: () => Promise.all(connections.map((connection) => connection.end())) };
});
