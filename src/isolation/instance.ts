/** The core's view of a worker in which a driver has loaded. */
import type { SleepState } from '../base/device-types.ts';
import type { DriverError } from '../base/errors.ts';
import type {
  AttachmentId,
  DriverInstance,
  InstanceStats,
  Isolation,
  Manifest,
  OpCall,
  PowerPhase,
  ProbeRequest,
} from '../core/driver-interface.ts';
import { Frame, type LoadRequest } from '../transport/protocol.ts';
import type { Send } from './lifecycle.ts';
import type { DriverWorker } from './worker.ts';

export class IsolatedInstance implements DriverInstance {
  readonly manifest: Manifest;
  readonly isolation: Isolation;
  readonly #worker: DriverWorker;

  constructor(worker: DriverWorker, manifest: Manifest) {
    this.#worker = worker;
    this.manifest = manifest;
    this.isolation = worker.handle.isolation;
  }

  /** Loads another driver into the same worker. Returns its manifest, or why the module is not a driver. */
  load(request: LoadRequest): Promise<Manifest | string> {
    return this.#run('load', undefined, (remote, ticket) => remote.load(ticket, request));
  }

  init(): Promise<void> {
    return this.#runIfDefined('init', (remote, ticket) => remote.init(ticket));
  }

  exit(): Promise<void> {
    return this.#runIfDefined('exit', (remote, ticket) => remote.exit(ticket));
  }

  probe(attachment: AttachmentId, request: ProbeRequest): Promise<void> {
    return this.#run('probe', attachment, (remote, ticket) => remote.probe(ticket, attachment, request));
  }

  unbinding(attachment: AttachmentId, present: boolean): void {
    const { lifecycle, connection } = this.#worker;
    lifecycle.inTurn(() => connection.send(Frame.unbinding, 0, attachment, present));
  }

  remove(attachment: AttachmentId): Promise<void> {
    return this.#run('remove', attachment, (remote, ticket) => remote.remove(ticket, attachment));
  }

  shutdown(attachment: AttachmentId): Promise<void> {
    return this.#run('shutdown', attachment, (remote, ticket) => remote.shutdown(ticket, attachment));
  }

  power(attachment: AttachmentId, phase: PowerPhase, state: SleepState): Promise<void> {
    return this.#run(phase, attachment, (remote, ticket) => remote.power(ticket, attachment, phase, state));
  }

  show(name: string, attachment?: AttachmentId): Promise<string> {
    const file = { name, attachment, deadline: this.#requestDeadline() };
    return this.#run('show', attachment, (remote, ticket) => remote.show(ticket, file));
  }

  store(name: string, text: string, attachment?: AttachmentId, restoring = false): Promise<void> {
    const file = { name, attachment, deadline: restoring ? Infinity : this.#requestDeadline() };
    return this.#run('store', attachment, (remote, ticket) => remote.store(ticket, file, text));
  }

  call(attachment: AttachmentId, call: OpCall): void {
    const { refusal, connection } = this.#worker;
    if (refusal) call.reject(refusal);
    else connection.call(attachment, call.op, call.args, call.timeoutMs, call);
  }

  rejectCalls(attachment: AttachmentId, error: DriverError): void {
    this.#worker.connection.rejectCalls(attachment, error);
  }

  interrupt(attachment: AttachmentId): Promise<boolean> {
    const { refusal, connection, watch } = this.#worker;
    return new Promise((resolve, reject) => {
      if (refusal) return reject(refusal);
      const caller = { resolve: (claimed: unknown) => resolve(claimed === true), reject };
      connection.call(attachment, undefined, undefined, watch.limitMs, caller);
    });
  }

  check(attachment: AttachmentId): Promise<void> {
    const { refusal, connection } = this.#worker;
    return new Promise((resolve, reject) => {
      if (refusal) reject(refusal);
      else connection.check(attachment, { resolve: () => resolve(), reject });
    });
  }

  stats(): InstanceStats {
    return this.#worker.watch.stats();
  }

  stop(): Promise<void> {
    return this.#worker.stop();
  }

  #requestDeadline(): number {
    return this.#worker.connection.deadlineIn(this.#worker.watch.limitMs);
  }

  #run<T>(callback: string, attachment: AttachmentId | undefined, send: Send<T>): Promise<T> {
    const { refusal, lifecycle } = this.#worker;
    return refusal ? Promise.reject(refusal) : lifecycle.run(callback, attachment, send);
  }

  async #runIfDefined(callback: 'init' | 'exit', send: Send<void>): Promise<void> {
    // Skipping a callback that the driver lacks saves each restart a round trip.
    if (this.#worker.refusal || this.manifest.callbacks.includes(callback))
      await this.#run(callback, undefined, send);
  }
}
