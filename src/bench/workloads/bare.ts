import { fork } from 'node:child_process';
import { Worker } from 'node:worker_threads';
import type { Isolation } from '../../core/driver-interface.ts';
import type { BareRequest } from './bare-main.ts';

export const BARE = 'bare worker';

const entry = new URL('bare-main.js', import.meta.url);

export interface BareWorker {
  ask(request: BareRequest): Promise<number>;
  end(): Promise<unknown>;
}

/** A `Worker` or a forked process with nothing of this project in it. */
export function startBare(isolation: Isolation): BareWorker {
  const worker =
    isolation === 'thread'
      ? new Worker(entry, { stdout: true, execArgv: [] })
      : fork(entry, { execArgv: [] });
  const events: NodeJS.EventEmitter = worker;
  worker.stdout?.resume();
  const ended = new Promise((resolve) => events.on('exit', resolve).on('error', resolve));
  return {
    ask: (request) =>
      new Promise((resolve, reject) => {
        void ended.then((how) => reject(new Error(`a bare worker ended with ${String(how)}`)));
        events.removeAllListeners('message');
        events.on('message', (message: unknown) => typeof message === 'number' && resolve(message));
        if (worker instanceof Worker) worker.postMessage(request);
        else worker.send(request);
      }),
    end: async () => (worker instanceof Worker ? worker.terminate() : worker.kill() && ended),
  };
}
