/** Runs one of the driver's callbacks as a task, and checks its result or reports its error. */
import { errnoName } from '../../base/errno.ts';
import { messageOf } from '../../base/errors.ts';
import type { Failure } from '../protocol.ts';
import { link, report } from './link.ts';
import { taskBegan, taskEnded } from './scheduler.ts';
import { type TrackedBinding, contextOf, Task, within } from './tasks.ts';

/** The callbacks whose results are data or are ignored, and so cannot break the errno contract. */
const UNCHECKED_RESULTS = /^(op:|irq$|release$)/;

function asSource(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, 40));
  if (typeof value === 'function') return 'a function';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

function failed({ name, binding }: Task, failure: Failure): void {
  if (binding) binding.failed = true;
  link.post({ type: 'failed', callback: name, failure, ...(binding && { device: binding.device }) });
}

function checkResult(task: Task, result: unknown): void {
  const { name, label } = task;
  if (UNCHECKED_RESULTS.test(name)) return;
  const code = typeof result === 'number' && result < 0 ? errnoName(result) : undefined;
  if (code) return failed(task, { message: `returned -${code}`, stack: undefined, returned: code });
  const isCount = typeof result === 'number' && Number.isInteger(result) && result >= 0;
  let allowed = result === undefined || result === 0;
  if (name.startsWith('store:')) allowed ||= isCount;
  const shows = name.startsWith('show:');
  if (shows) allowed = typeof result === 'string' || (typeof result === 'number' && result >= 0);
  if (allowed) return;
  const returned = asSource(result);
  const hint = !shows && isCount && errnoName(result) ? `; did it mean -${errnoName(result)}?` : '';
  const message = `${label} returned ${returned}, which is neither ${shows ? 'text' : '0'} nor a negative errno${hint}`;
  report({ kind: 'contract', rule: 'result', message, callback: name, returned });
}

function reportError(task: Task, error: unknown): void {
  const stack = error instanceof Error ? error.stack : undefined;
  failed(task, { message: messageOf(error), stack, returned: undefined, staleRead: task.staleRead?.stack });
}

export function runTask<T>(name: string, binding: TrackedBinding | undefined, body: (task: Task) => T) {
  const task = new Task(name, binding);
  return within(undefined, async (): Promise<Awaited<T>> => {
    taskBegan(task);
    try {
      const result = await within(contextOf(task), () => body(task));
      checkResult(task, result);
      return result;
    } catch (error) {
      reportError(task, error);
      throw error;
    } finally {
      taskEnded(task);
    }
  });
}
