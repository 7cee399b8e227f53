/** Ops: straight to the worker while it serves, and into a bounded queue while it restarts. */
import { clone } from '../../base/clone.ts';
import { DriverError, messageOf } from '../../base/errors.ts';
import type { Attachment, Binding } from '../bind/binding.ts';
import type { BusNode } from '../model/bus.ts';
import type { DeviceNode } from '../model/device.ts';
import type { OpCall } from '../driver-interface.ts';

/** Per driver. */
export const MAX_QUEUED_CALLS = 10_000;

const NO_BUSES: readonly BusNode[] = [];

let callsMade = 0;

const isObject = (value: unknown) => typeof value === 'object' && value !== null;

export class Call implements OpCall {
  readonly op: string;
  args: readonly unknown[];
  timeoutMs: number;
  readonly order = ++callsMade;
  readonly #binding: Binding;
  /** The consumer that made it, unless the host did. */
  readonly #caller: Attachment | undefined;
  readonly #fulfil: (value: unknown) => void;
  readonly #fail: (error: unknown) => void;
  /** Its caller's `heldBuses` when it was made. */
  readonly #heldBuses: readonly BusNode[];
  #runningOn: Attachment | undefined;
  #timesBlockedAtDispatch = 0;
  /** Read from the clock only when the call may have to wait; 0 until then. */
  #deadline = 0;
  #timer: NodeJS.Timeout | undefined;
  #mayRetry = false;
  /** The death that it is being retried after. */
  #interruption: DriverError | undefined;

  constructor(
    binding: Binding,
    op: string,
    args: readonly unknown[],
    caller: Attachment | undefined,
    fulfil: (value: unknown) => void,
    fail: (error: unknown) => void,
  ) {
    this.op = op;
    this.args = args;
    this.timeoutMs = binding.driver.policy.timeoutMs;
    this.#binding = binding;
    this.#caller = caller;
    this.#heldBuses = caller?.heldBuses ?? NO_BUSES;
    this.#fulfil = fulfil;
    this.#fail = fail;
    binding.driver.counts.calls++;
    binding.driver.users.enter();
  }

  start(): void {
    const { attachment } = this.#binding;
    // A reload waits for the ops in flight, so the suppliers that they may call serve on until their own turn.
    const server = this.#caller && attachment?.serving ? attachment : this.#binding.server;
    if (server) this.dispatch(server);
    else if (this.#keep()) this.#wait();
  }

  dispatch(server: Attachment): void {
    // It would reach the hardware behind the back of the consumer's next generation.
    if (this.#caller?.attached === false) return this.#abandon(unboundError(this.#caller.binding.device));
    // The device is awake only for its consumers' sake, and the host knows it as asleep.
    if (server.owesSuspend && !this.#caller) {
      if (!this.#timer && this.#keep()) this.#wait();
      return;
    }
    if (this.#timer) {
      this.#leaveQueue();
      this.timeoutMs = Math.max(1, Math.ceil(this.#deadline - performance.now()));
    }
    this.#mayRetry = !this.#interruption && server.instance.manifest.idempotent.includes(this.op);
    if (this.#mayRetry && !this.#keep()) return;
    this.#runningOn = server;
    this.#timesBlockedAtDispatch = server.timesBlocked;
    if (this.#caller) server.actFor(this.#heldBuses, 1);
    server.calls.enter();
    server.instance.call(server.id, this);
  }

  resolve(value: unknown): void {
    this.#leaveServer();
    this.#binding.driver.users.leave();
    this.#fulfil(value);
  }

  reject(error: DriverError): void {
    const server = this.#leaveServer();
    // The code alone could be the driver's own answer, passed on from a supplier.
    const interrupted = error.code === 'EOWNERDEAD' && server?.generation.dead;
    if (interrupted) this.#noteBlockedCaller(this.#binding);
    else if (server && server.timesBlocked > this.#timesBlockedAtDispatch)
      this.#noteBlockedCaller(server.blockedOn);
    if (!interrupted || !this.#mayRetry) return this.#abandon(error);
    this.#interruption = error;
    const next = this.#binding.server;
    if (next) this.dispatch(next);
    else this.#wait();
  }

  /** The binding is ending, and will not serve it. */
  refuse(): void {
    this.#abandon(this.#interruption ?? unboundError(this.#binding.device));
  }

  /** A callback may be waiting for it, with a bus's rwsem that the restart needs. */
  giveWay(): void {
    this.#noteBlockedCaller(this.#binding);
    const { name } = this.#binding.device;
    this.#abandon(new DriverError('EAGAIN', `supplier '${name}' cannot answer a callback now`));
  }

  #leaveServer(): Attachment | undefined {
    const server = this.#runningOn;
    this.#runningOn = undefined;
    if (this.#caller) server?.actFor(this.#heldBuses, -1);
    server?.calls.leave();
    return server;
  }

  /** Prepares it to be sent later, by when the caller may have changed its arguments. */
  #keep(): boolean {
    if (this.#deadline > 0) return true;
    this.#deadline = performance.now() + this.timeoutMs;
    try {
      if (this.args.some(isObject)) this.args = clone(this.args);
      return true;
    } catch (cause) {
      const message = `the arguments of '${this.op}' cannot be copied: ${messageOf(cause)}`;
      this.#abandon(new DriverError('EINVAL', message, { cause }));
      return false;
    }
  }

  #wait(): void {
    const { driver, device, queue, teardown } = this.#binding;
    if (teardown) return this.refuse();
    // An op's call may be for the host after all, so it gives way only when the lock is in fact wanted.
    if (this.#caller?.callback || this.#heldBuses.some((bus) => bus.waitingCallbacks > 0))
      return this.giveWay();
    if (driver.queuedCalls >= MAX_QUEUED_CALLS) {
      const message = `${MAX_QUEUED_CALLS} calls already wait for driver '${driver.name}' to restart`;
      return this.#abandon(this.#interruption ?? new DriverError('EAGAIN', message));
    }
    queue.add(this);
    for (const bus of this.#heldBuses) bus.heldUp.add(this);
    driver.queuedCalls++;
    this.#timer = setTimeout(
      () => {
        const message = `'${this.op}' on '${device.name}' timed out while driver '${driver.name}' restarted`;
        this.#abandon(new DriverError('ETIMEDOUT', message));
      },
      Math.max(0, this.#deadline - performance.now()),
    );
  }

  #noteBlockedCaller(by: Binding | undefined): void {
    const caller = this.#caller;
    if (!caller || (!caller.callback && this.#heldBuses.length === 0)) return;
    caller.blockedOn = by;
    caller.timesBlocked++;
  }

  #leaveQueue(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const bus of this.#heldBuses) bus.heldUp.delete(this);
    if (this.#binding.queue.delete(this)) this.#binding.driver.queuedCalls--;
  }

  #abandon(error: DriverError): void {
    this.#leaveQueue();
    this.#binding.driver.counts.errors++;
    this.#binding.driver.users.leave();
    this.#fail(error);
  }
}

export function callDevice(device: DeviceNode, op: string, args: readonly unknown[]): Promise<unknown> {
  const { binding } = device;
  if (!binding?.established) return Promise.reject(unboundError(device));
  if (typeof op !== 'string')
    return Promise.reject(new DriverError('EINVAL', "an op's name must be a string"));
  return new Promise((resolve, reject) => new Call(binding, op, args, undefined, resolve, reject).start());
}

/** A supplier serves its consumers until they are unbound, which is after it has stopped serving the host. */
export function callSupplier(
  caller: Attachment,
  name: string,
  op: string,
  args: unknown[],
): Promise<unknown> {
  const { device } = caller.binding;
  const supplier = device.dependencies.findLast(
    (other) => other.name === name || other.qualifiedName === name,
  );
  if (!supplier) {
    return Promise.reject(new DriverError('ENODEV', `'${name}' is not a supplier of '${device.name}'`));
  }
  const { binding } = supplier;
  if (!binding) return Promise.reject(unboundError(supplier));
  return new Promise((resolve, reject) => new Call(binding, op, args, caller, resolve, reject).start());
}

/** Lets calls reach `attachment`, those that waited first and in the order in which they were made. */
export function serve(attachment: Attachment): void {
  const { binding } = attachment;
  attachment.serving = attachment.generation.open;
  binding.attributes = attachment.attributes;
  if (!binding.server) return;
  dispatchQueue(attachment);
  binding.changed.notify();
}

/** The suspend that `attachment` owed has run, or is wanted no more. */
export function settleSuspend(attachment: Attachment): void {
  attachment.owesSuspend = false;
  if (attachment.binding.server === attachment) dispatchQueue(attachment);
  attachment.binding.changed.notify();
}

function dispatchQueue(server: Attachment): void {
  for (const call of [...server.binding.queue].sort((a, b) => a.order - b.order)) call.dispatch(server);
}

function unboundError(device: DeviceNode): DriverError {
  const state = device.registered && !device.removal ? 'is not bound to a driver' : 'has been removed';
  return new DriverError('ENODEV', `device '${device.name}' ${state}`);
}
