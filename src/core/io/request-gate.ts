/**
 * Decides whether a request may go to a driver now, and holds those that must wait.
 *
 * Every op, `show` and `store` passes here, and the core asks too before it runs a callback. A request goes, waits or
 * is refused. It waits while a restart or a reload keeps its device from serving, in one queue for each driver, which is
 * bounded, keeps each request's deadline, and releases in the order in which the requests were made. The gate does not
 * watch the states that it reads: whoever lets a device or a driver serve, or ends it, calls `review`.
 */
import { DriverError } from '../../base/errors.ts';
import type { Attachment } from '../bind/attachment.ts';
import type { Binding } from '../bind/binding.ts';
import type { DriverNode } from '../model/driver.ts';

const MAX_QUEUED = 10_000;

/** Who asks: the host, another driver's device that has this one as its supplier, or the core itself. */
export type Origin = 'host' | 'consumer' | 'core';

/** The rule for a device. It gives the attachment that is to serve the request, if that may go now. */
export function admit(binding: Binding, origin: Origin): Attachment | 'wait' | 'refuse' {
  const { attachment } = binding;
  const serving = attachment?.serving ? attachment : undefined;
  // An unbind or a reload takes consumers down first, and waits for their ops, so a supplier serves them to the last.
  if (serving && origin === 'consumer') return serving;
  if (binding.teardown) return 'refuse';
  if (!serving?.generation.isOpen) return 'wait';
  // The device is awake only for its consumers' probes, and the host knows it as asleep.
  return origin === 'host' && binding.power.suspendPending ? 'wait' : serving;
}

export interface Request {
  /** From `nextOrder`, when it was made. A call that is retried keeps its place. */
  readonly order: number;
  /** Unset for an attribute in the driver's own folder. */
  readonly binding: Binding | undefined;
  readonly origin: Origin;
  /** What a message calls it. */
  readonly label: string;
  /** On the clock of `performance.now`. */
  readonly deadline: number;
  /** It has left the queue, and need not wait any more. */
  release(): void;
  /** It has left the queue, or found no room there. */
  fail(error: DriverError): void;
}

let requestsMade = 0;
export const nextOrder = () => ++requestsMade;

export class RequestGate {
  readonly #driver: DriverNode;
  /** For each binding, its requests and their timers. */
  readonly #queues = new Map<Binding | undefined, Map<Request, NodeJS.Timeout>>();
  #queued = 0;

  constructor(driver: DriverNode) {
    this.#driver = driver;
  }

  /** Calls `work` in the tick in which a request of the host's need not wait, with whether it may go. */
  pass<T>(binding: Binding | undefined, label: string, work: (admitted: boolean) => Promise<T>): Promise<T> {
    const origin = 'host';
    return new Promise((resolve, fail) => {
      const release = () => resolve(work(this.#verdict(binding, origin) !== 'refuse'));
      if (this.#verdict(binding, origin) !== 'wait') return release();
      const deadline = performance.now() + this.#driver.policy.timeoutMs;
      this.enqueue({ order: nextOrder(), binding, origin, label, deadline, release, fail });
    });
  }

  enqueue(request: Request): void {
    const { name } = this.#driver;
    if (this.#queued >= MAX_QUEUED) {
      const message = `${MAX_QUEUED} calls already wait for driver '${name}' to restart`;
      return request.fail(new DriverError('EAGAIN', message));
    }
    const expire = () => {
      this.dequeue(request);
      request.fail(
        new DriverError('ETIMEDOUT', `${request.label} timed out while driver '${name}' restarted`),
      );
    };
    const timer = setTimeout(expire, Math.max(0, request.deadline - performance.now()));
    this.#queues.set(request.binding, (this.#queues.get(request.binding) ?? new Map()).set(request, timer));
    this.#queued++;
  }

  /** False when it was not queued. */
  dequeue(request: Request): boolean {
    const queue = this.#queues.get(request.binding);
    clearTimeout(queue?.get(request));
    if (!queue?.delete(request)) return false;
    if (queue.size === 0) this.#queues.delete(request.binding);
    this.#queued--;
    return true;
  }

  /** Releases those requests for `binding`, or for the driver itself, that need not wait any more. */
  review(binding?: Binding): void {
    const queue = this.#queues.get(binding);
    if (!queue) return;
    for (const request of [...queue.keys()].sort((a, b) => a.order - b.order)) {
      if (this.#verdict(binding, request.origin) !== 'wait' && this.dequeue(request)) request.release();
    }
  }

  #verdict(binding: Binding | undefined, origin: Origin): Attachment | 'go' | 'wait' | 'refuse' {
    if (binding) return admit(binding, origin);
    const { supervisor, registered } = this.#driver;
    if (supervisor.state === 'restarting' && registered) return 'wait';
    return supervisor.generation.isOpen ? 'go' : 'refuse';
  }
}
