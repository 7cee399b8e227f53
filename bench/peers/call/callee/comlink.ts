import { isMainThread, workerData } from 'node:worker_threads';
import { type Endpoint, expose } from 'comlink';
import { ipcEndpoint } from './ipc.ts';

const endpoint: Endpoint = isMainThread ? ipcEndpoint(process) : workerData;

const api = {
  echo: (value: unknown) => value,
  burst(count: number) {
    for (let serial = 0; serial < count; serial++) endpoint.postMessage(serial);
  },
};
export type Api = typeof api;

expose(api, endpoint);
