/** All that a driver asks of the runtime passes here, to be checked, counted, delayed or failed. */
import { DriverError } from '../../base/errors.ts';
import { INJECTED } from '../protocol.ts';
import { nextTurn, now } from './clock.ts';
import { link, report } from './link.ts';
import { countInFlight, handleOverdue } from './scheduler.ts';
import { Site } from './site.ts';
import { type TrackedBinding, currentContext, type Task, within } from './tasks.ts';
import { currentHardwareFault, delay, pauseAt, requestFails } from './fault-injection.ts';

/** A task's requests past this many capture no stack, so that a long loop stays quick. */
const TRACED = 60;
const TRACED_WHEN_RECORDING = 10_000;
/** This many reads of one register, with no write between, make a poll. */
const POLL_READS = 4;
/** How many requests a task may make unreported after its binding changed state while it waited. */
const GRACE_REQUESTS = 8;

export interface RequestKind {
  /** The method's name, for messages. */
  readonly name: string;
  /**
   * `access` and `read` reach the hardware. `acquire` gets something from the runtime, and `post` sends it something.
   * `undo` gives something back, which is always allowed.
   */
  readonly effect: 'acquire' | 'post' | 'access' | 'read' | 'undo';
  /** For a register read: the register, as `SPACE:OFFSET`. */
  readonly register?: string;
}

/**
 * Call the result when the answer to a request arrives. If the binding changed state meanwhile, the task could not
 * have known, so its next few requests are not reported.
 */
export function expectAnswer(task: Task | undefined, binding: TrackedBinding | undefined): () => void {
  const epoch = binding?.epoch;
  return () => {
    if (task && binding?.epoch !== epoch) task.graceRequests = GRACE_REQUESTS;
  };
}

/** Reports the running code if it makes this request while `binding` has ended or is suspended. */
export function checkTouch(binding: TrackedBinding, { name, effect }: RequestKind): void {
  if (binding.state === 'active' || effect === 'undo') return;
  const task = currentContext()?.task;
  // Work that a teardown callback left running gets no grace: that callback knew that the device was going.
  if (task?.touchReported || (task && !task.isTeardown && task.graceRequests-- > 0)) return;
  const who = task?.label ?? 'the driver';
  const place = { stack: new Site().stack, callback: task?.name, binding: binding.id };
  if (binding.state === 'ended') {
    // An op learns from a refused request that its device has gone. Only its register writes and events are bugs.
    if (task?.awaited && task.binding === binding && effect !== 'access' && name !== 'emit') return;
    const end = binding.probeFailed ? 'its probe has failed' : 'it was unbound';
    const message = `${who} calls ${name} on a device after ${end}`;
    const retained = task?.awaited && task.binding !== binding;
    report({ kind: 'use-after-remove', rule: 'touch', message, ...place, retained });
  } else {
    const begunAwake = task?.awaited && task.binding === binding && task.epoch !== binding.epoch;
    if ((effect !== 'access' && effect !== 'read') || begunAwake || task?.name === 'irq') return;
    const message = `${who} touches the hardware (${name}) while the device is suspended`;
    report({ kind: 'contract', rule: 'suspended', message, ...place });
  }
  if (task) task.touchReported = true;
}

function siteOf(task: Task | undefined, register: string | undefined): Site {
  if (!task) return new Site();
  const read = register === undefined ? undefined : task.reads.get(register);
  const count = (read?.count ?? 0) + 1;
  const traced =
    task.requests < (link.settings.recordPoints ? TRACED_WHEN_RECORDING : TRACED) || count === POLL_READS;
  const site = (count > POLL_READS ? read?.site : traced ? undefined : task.lastWait) ?? new Site();
  if (register !== undefined) task.reads.set(register, { count, site, at: now() });
  return (task.lastWait = site);
}

/** Makes the request through `perform`, unless the step injects a failure into this request. */
export function request<T>(
  binding: TrackedBinding | undefined,
  kind: RequestKind,
  perform: (site: Site, task: Task | undefined) => T | Promise<T>,
): Promise<T> {
  const task = currentContext()?.task;
  let site = siteOf(task, kind.register);
  if (binding) checkTouch(binding, kind);
  const nth = task ? ++task.requests : 0;
  if (task?.awaited && nth > link.settings.timeouts.requests) handleOverdue(task);
  const canFail = task?.awaited && !task.isTeardown && task.name !== 'irq' && kind.effect !== 'undo';
  const fails = canFail && requestFails(site);
  if (fails) site = new Site();
  const pause = pauseAt(task, site);
  const answered = expectAnswer(task, binding);
  return within(undefined, () => {
    countInFlight(1);
    const answer = (async () => {
      try {
        if (fails)
          throw new DriverError(
            kind.name === 'allocDma' ? 'ENOMEM' : 'EIO',
            `${kind.name} failed ${INJECTED}`,
          );
        return await perform(site, task);
      } catch (error) {
        // If the driver leaves the error unhandled, the crash should name the line that made the request.
        if (error instanceof DriverError) error.stack = `DriverError: ${error.message}\n${site.stack}`;
        throw error;
      } finally {
        // A stub's answer must let the event loop turn, as a real answer does. A long loop turns once in 64 requests.
        const turns = (binding?.isStub ?? true) && (nth < TRACED || nth % 64 === 0);
        const late =
          delay() ?? (turns || fails || (currentHardwareFault() && nth % 64 === 0) ? nextTurn() : undefined);
        if (late) await late;
        countInFlight(-1);
        if (pause) await pause;
        answered();
      }
    })();
    // A driver need not await these requests, since without injection they do not fail on a bound device.
    if (fails && (kind.effect === 'post' || kind.effect === 'access')) answer.catch(() => {});
    return answer;
  });
}
