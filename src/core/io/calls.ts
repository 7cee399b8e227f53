/** Ops: each call from when it is made until it is answered, through a wait at the gate and one retry. */
import { clone } from '../../base/clone.ts';
import { DriverError, messageOf } from '../../base/errors.ts';
import type { Attachment } from '../bind/attachment.ts';
import type { Binding } from '../bind/binding.ts';
import type { OpCall } from '../driver-interface.ts';
import { NestedCall } from '../model/bus-lock.ts';
import type { DeviceNode } from '../model/device.ts';
import { admit, nextOrder, type Origin, type Request } from './request-gate.ts';

const isObject = (value: unknown) => typeof value === 'object' && value !== null;

/** One object is both the gate's request and the worker's call, since a call's cost is mostly its allocations. */
class Call implements OpCall, Request {
  readonly op: string;
  readonly binding: Binding;
  readonly order = nextOrder();
  #args: readonly unknown[];
  #timeoutMs: number;
  /** Set when a consumer made it, and not the host. */
  readonly #nested: NestedCall | undefined;
  readonly #resolve: (value: unknown) => void;
  readonly #reject: (error: unknown) => void;
  #runningOn: Attachment | undefined;
  /** Read from the clock only when the call may have to wait; 0 until then. */
  #deadline = 0;
  #mayRetry = false;
  /** The death that it is being retried after. */
  #interruption: DriverError | undefined;

  constructor(
    binding: Binding,
    op: string,
    args: readonly unknown[],
    caller: Attachment | undefined,
    resolve: (value: unknown) => void,
    reject: (error: unknown) => void,
  ) {
    this.op = op;
    this.binding = binding;
    this.#args = args;
    this.#timeoutMs = binding.driver.policy.timeoutMs;
    this.#nested = caller && new NestedCall(caller, binding, this.#yield.bind(this));
    this.#resolve = resolve;
    this.#reject = reject;
    binding.driver.counts.calls++;
    binding.driver.users.enter();
  }

  get args(): readonly unknown[] {
    return this.#args;
  }

  get timeoutMs(): number {
    return this.#timeoutMs;
  }

  get deadline(): number {
    return this.#deadline;
  }

  get origin(): Origin {
    return this.#nested ? 'consumer' : 'host';
  }

  get label(): string {
    return `'${this.op}' on '${this.binding.device.name}'`;
  }

  submit(): void {
    const { binding } = this;
    const verdict = admit(binding, this.origin);
    if (typeof verdict === 'object') this.#dispatch(verdict);
    else if (verdict === 'refuse') this.#abandon(this.#interruption ?? unboundError(binding.device));
    else if (this.#keep() && (this.#nested?.beginWait() ?? true)) binding.driver.gate.enqueue(this);
  }

  release(): void {
    this.#nested?.endWait();
    this.#timeoutMs = Math.max(1, Math.ceil(this.#deadline - performance.now()));
    this.submit();
  }

  fail(error: DriverError): void {
    this.#nested?.endWait();
    // `EAGAIN` would say that it has not run.
    this.#abandon(error.code === 'EAGAIN' ? (this.#interruption ?? error) : error);
  }

  resolve(value: unknown): void {
    this.#leaveServer()?.linkMonitor.answered();
    this.binding.driver.users.leave();
    this.#resolve(value);
  }

  reject(error: DriverError): void {
    const server = this.#leaveServer();
    // The code alone could be the driver's own answer, passed on from a supplier.
    const died = error.code === 'EOWNERDEAD' && server?.generation.dead === true;
    if (server) this.#nested?.failed(server, died);
    server?.linkMonitor.answered(error);
    if (!died || !this.#mayRetry) return this.#abandon(error);
    this.#interruption = error;
    this.submit();
  }

  #dispatch(server: Attachment): void {
    const caller = this.#nested?.caller;
    // A dead consumer's call would reach the hardware behind the back of its next generation.
    if (caller?.attached === false) return this.#abandon(unboundError(caller.binding.device));
    this.#mayRetry = !this.#interruption && server.instance.manifest.idempotent.includes(this.op);
    if (this.#mayRetry && !this.#keep()) return;
    this.#runningOn = server;
    this.#nested?.enter(server);
    server.calls.enter();
    server.instance.call(server.id, this);
  }

  #leaveServer(): Attachment | undefined {
    const server = this.#runningOn;
    if (!server) return undefined;
    this.#runningOn = undefined;
    this.#nested?.leave(server);
    server.calls.leave();
    return server;
  }

  /** Prepares it to be sent later, by when the caller may have changed its arguments. False when that failed it. */
  #keep(): boolean {
    if (this.#deadline > 0) return true;
    this.#deadline = performance.now() + this.#timeoutMs;
    try {
      if (this.#args.some(isObject)) this.#args = clone(this.#args);
      return true;
    } catch (cause) {
      const message = `the arguments of '${this.op}' cannot be copied: ${messageOf(cause)}`;
      this.#abandon(new DriverError('EINVAL', message, { cause }));
      return false;
    }
  }

  #yield(): void {
    const { device, driver } = this.binding;
    driver.gate.dequeue(this);
    this.#nested?.endWait();
    this.#abandon(new DriverError('EAGAIN', `supplier '${device.name}' cannot answer a callback now`));
  }

  #abandon(error: DriverError): void {
    this.binding.driver.counts.errors++;
    this.binding.driver.users.leave();
    this.#reject(error);
  }
}

export function callDevice(device: DeviceNode, op: string, args: readonly unknown[]): Promise<unknown> {
  const { binding } = device;
  if (!binding?.established) return Promise.reject(unboundError(device));
  if (typeof op !== 'string')
    return Promise.reject(new DriverError('EINVAL', "an op's name must be a string"));
  return new Promise((resolve, reject) => new Call(binding, op, args, undefined, resolve, reject).submit());
}

export function callSupplier(
  caller: Attachment,
  name: string,
  op: string,
  args: unknown[],
): Promise<unknown> {
  const { device } = caller.binding;
  const supplier = device.dependencies.findLast((it) => it.name === name || it.qualifiedName === name);
  if (!supplier) {
    return Promise.reject(new DriverError('ENODEV', `'${name}' is not a supplier of '${device.name}'`));
  }
  const { binding } = supplier;
  if (!binding) return Promise.reject(unboundError(supplier));
  return new Promise((resolve, reject) => new Call(binding, op, args, caller, resolve, reject).submit());
}

function unboundError(device: DeviceNode): DriverError {
  const state = device.registered && !device.removal ? 'is not bound to a driver' : 'has been removed';
  return new DriverError('ENODEV', `device '${device.name}' ${state}`);
}
