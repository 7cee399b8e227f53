/** Evaluates an expression in a thread that does not return to its event loop, through V8's inspector. */
import type { Session } from 'node:inspector';
import { isMainThread } from 'node:worker_threads';
import { builtin } from '../../base/builtins.ts';
import { setTimeout } from '../../base/clock.ts';

/** A session attaches to every thread of the process, so it is kept only while it is in use. */
const LINGER_MS = 1000;

interface Question {
  readonly thread: string;
  readonly expression: string;
  readonly answer: (value: unknown) => void;
  sessionId?: string;
}

class Inspector {
  readonly #session: Session = new (builtin('inspector').Session)();
  /** By the ID of its session, the title of each thread. */
  readonly #titles = new Map<string, string>();
  readonly #questions = new Map<number, Question>();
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
      const question = this.#questions.get(id);
      this.#questions.delete(id);
      // This may have interrupted the host's own code, and no microtask is sure to follow it.
      if (question) setImmediate(question.answer, result?.result?.value);
    });
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  }

  ask(question: Question): void {
    this.#questions.set(++this.#lastId, question);
    this.#linger.refresh();
    this.#send();
  }

  forget(thread: string): void {
    for (const [id, question] of this.#questions) {
      if (question.thread !== thread) continue;
      this.#questions.delete(id);
      question.answer(undefined);
    }
  }

  #send(): void {
    for (const [id, question] of this.#questions) {
      if (question.sessionId !== undefined) continue;
      const [sessionId] = [...this.#titles].find(([, title]) => title.includes(question.thread)) ?? [];
      if (sessionId === undefined) continue;
      question.sessionId = sessionId;
      const params = { expression: question.expression, silent: true };
      const message = JSON.stringify({ id, method: 'Runtime.evaluate', params });
      this.#session.post('NodeWorker.sendMessageToWorker', { sessionId, message });
    }
  }

  #closeIfIdle(): void {
    if (this.#questions.size > 0) return void this.#linger.refresh();
    current = undefined;
    this.#session.post('NodeWorker.disable');
    this.#session.disconnect();
  }
}

let current: Inspector | undefined;

/** `thread` is the `name` of a `Worker`. It gives `undefined` where Node has no inspector. */
export function evaluateIn(thread: string, expression: string): Promise<unknown> {
  return new Promise((answer) => (current ??= new Inspector()).ask({ thread, expression, answer })).catch(
    () => {},
  );
}

/** The thread has exited, and will answer nothing more. */
export function forgetThread(thread: string): void {
  current?.forget(thread);
}
