/** The least that a worker can be: the baseline of the `recover` and `footprint` suites. */
import { parentPort } from 'node:worker_threads';

/** Nothing bounds what a bare worker sends, so this must. */
const MOST_MESSAGES = 200_000;

export type BareRequest = 'residentBytes' | { readonly flood: 'stdout' | 'events'; readonly ms: number };

const send = (message: object | number) =>
  parentPort ? parentPort.postMessage(message) : process.send?.(message);

function answer(request: BareRequest): number {
  if (request === 'residentBytes') return process.memoryUsage.rss();
  const line = 'x'.repeat(200);
  const end = performance.now() + request.ms;
  let serial = 0;
  for (; serial < MOST_MESSAGES && performance.now() < end; serial++) {
    if (request.flood === 'stdout') process.stdout.write(`${line}\n`);
    else send({ serial, line });
  }
  return serial;
}

function serve(request: BareRequest): void {
  const result = answer(request);
  if (request !== 'residentBytes' && request.flood === 'stdout')
    process.stdout.write('\n', () => send(result));
  else send(result);
}

if (parentPort) parentPort.on('message', serve);
else process.on('message', serve);
