/** Evaluates an expression in a thread that does not return to its event loop, through V8's inspector. */
import type { Session } from 'node:inspector';
import { isMainThread } from 'node:worker_threads';
import { builtin } from '../../base/builtins.ts';
import { setTimeout } from '../../base/clock.ts';

/** A session attaches to every thread of the process, so it is closed after this long without use. */
const LINGER_MS = 1000;

interface Evaluation {
  readonly thread: string;
  readonly expression: string;
  readonly resolve: (value: unknown) => void;
  sessionId?: string;
}

class Inspector {
  readonly #session: Session = new (builtin('inspector').Session)();
  /** By the ID of its session, the title of each thread. */
  readonly #titles = new Map<string, string>();
  readonly #evaluations = new Map<number, Evaluation>();
  readonly #linger = setTimeout(() => this.#closeIfIdle(), LINGER_MS).unref();
  #lastId = 0;

  constructor() {
    const session = this.#session;
    // Only the main thread knows of all the others.
    if (isMainThread) session.connect();
    else session.connectToMainThread();
    session.on('NodeWorker.attachedToWorker', ({ params }) => {
      this.#titles.set(params.sessionId, params.workerInfo.title);
      queueMicrotask(() => this.#send());
    });
    session.on('NodeWorker.detachedFromWorker', ({ params }) => this.#titles.delete(params.sessionId));
    session.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
      const { id, result } = JSON.parse(params.message);
      const evaluation = this.#evaluations.get(id);
      this.#evaluations.delete(id);
      // This listener may have interrupted the host's own code, and then no microtask checkpoint is sure to follow.
      if (evaluation) setImmediate(evaluation.resolve, result?.result?.value);
    });
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  }

  evaluate(evaluation: Evaluation): void {
    this.#evaluations.set(++this.#lastId, evaluation);
    this.#linger.refresh();
    this.#send();
  }

  forget(thread: string): void {
    for (const [id, evaluation] of this.#evaluations) {
      if (evaluation.thread !== thread) continue;
      this.#evaluations.delete(id);
      evaluation.resolve(undefined);
    }
  }

  #send(): void {
    for (const [id, evaluation] of this.#evaluations) {
      if (evaluation.sessionId !== undefined) continue;
      const [sessionId] = [...this.#titles].find(([, title]) => title.includes(evaluation.thread)) ?? [];
      if (sessionId === undefined) continue;
      evaluation.sessionId = sessionId;
      const params = { expression: evaluation.expression, silent: true };
      const message = JSON.stringify({ id, method: 'Runtime.evaluate', params });
      this.#session.post('NodeWorker.sendMessageToWorker', { sessionId, message });
    }
  }

  #closeIfIdle(): void {
    if (this.#evaluations.size > 0) return void this.#linger.refresh();
    current = undefined;
    this.#session.post('NodeWorker.disable');
    this.#session.disconnect();
  }
}

let current: Inspector | undefined;

/** `thread` is the `name` of a `Worker`. Resolves to `undefined` where Node has no inspector. */
export function evaluateIn(thread: string, expression: string): Promise<unknown> {
  return new Promise((resolve) =>
    (current ??= new Inspector()).evaluate({ thread, expression, resolve }),
  ).catch(() => {});
}

/** Settles the evaluations of a thread that has exited. */
export function forgetThread(thread: string): void {
  current?.forget(thread);
}
