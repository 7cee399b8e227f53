/** The process that `inChild` starts. */
import { finishesWithin } from '../base/deferred.ts';
import { InputError, messageOf } from '../base/errors.ts';
import type { Span } from '../base/trace.ts';
import type { Reply, Request } from './child.ts';
import { type Contender, type Session, Unavailable } from './suite.ts';

const notes: string[] = [];
const spans: Span[] = [];
let session: Promise<Session<unknown>> | undefined;

async function start({ contender, context, traceFrom }: Request): Promise<Session<unknown>> {
  const exported: Record<string, Contender<unknown> | undefined> = await import(contender.module);
  const found = exported[contender.name];
  if (!found) throw new Error(`${contender.module} does not export '${contender.name}'`);
  const shift = performance.timeOrigin - (traceFrom ?? 0);
  const trace = (span: Span) => spans.push({ ...span, start: span.start + shift, end: span.end + shift });
  return found.start({
    ...context,
    core: traceFrom === undefined ? {} : { trace },
    note: (text) => notes.push(text),
  });
}

async function answer(request: Request): Promise<Reply> {
  const said = () => ({ notes: notes.splice(0), spans: spans.splice(0) });
  try {
    const ready = await (session ??= start(request));
    return { sample: await ready.measure(request.work, request.run), ...said() };
  } catch (error) {
    const failure =
      error instanceof InputError ? 'input' : error instanceof Unavailable ? 'unavailable' : 'other';
    return { failure, message: messageOf(error), ...said() };
  }
}

process.on('message', (request: Request) => {
  // A send that fails means that the parent has gone, and `disconnect` follows.
  void answer(request).then((reply) => process.send?.(reply, () => {}));
});
process.once('disconnect', () => {
  const closed = Promise.resolve(session).then((ready) => ready?.close?.());
  void finishesWithin(closed, 30_000).finally(() => process.exit());
});
