/** The core's view of a worker in which a driver has loaded. */
import type { SleepState } from '../base/device-types.ts';
import type {
  BindingId,
  DriverInstance,
  InstanceStats,
  Isolation,
  Manifest,
  OpCall,
  PowerPhase,
  ProbeRequest,
} from '../core/port.ts';
import { Frame, type LoadRequest } from '../driver/wire/protocol.ts';
import type { Send } from './lifecycle.ts';
import type { DriverWorker } from './worker.ts';

export class HostedInstance implements DriverInstance {
  readonly manifest: Manifest;
  readonly isolation: Isolation;
  readonly #worker: DriverWorker;

  constructor(worker: DriverWorker, manifest: Manifest) {
    this.#worker = worker;
    this.manifest = manifest;
    this.isolation = worker.shell.isolation;
  }

  /** Replaces the driver in its worker by another, and gives what `Lifecycle.load` does. */
  load(request: LoadRequest): Promise<Manifest | string> {
    return this.#run('load', undefined, (remote, ticket) => remote.load(ticket, request));
  }

  init(): Promise<void> {
    return this.#runIfDefined('init', (remote, ticket) => remote.init(ticket));
  }

  exit(): Promise<void> {
    return this.#runIfDefined('exit', (remote, ticket) => remote.exit(ticket));
  }

  probe(binding: BindingId, request: ProbeRequest): Promise<void> {
    return this.#run('probe', binding, (remote, ticket) => remote.probe(ticket, binding, request));
  }

  unbinding(binding: BindingId, present: boolean): void {
    const { lifecycle, connection } = this.#worker;
    lifecycle.inTurn(() => connection.send(Frame.unbinding, 0, binding, present));
  }

  remove(binding: BindingId): Promise<void> {
    return this.#run('remove', binding, (remote, ticket) => remote.remove(ticket, binding));
  }

  shutdown(binding: BindingId): Promise<void> {
    return this.#run('shutdown', binding, (remote, ticket) => remote.shutdown(ticket, binding));
  }

  power(binding: BindingId, phase: PowerPhase, state: SleepState): Promise<void> {
    return this.#run(phase, binding, (remote, ticket) => remote.power(ticket, binding, phase, state));
  }

  show(name: string, binding?: BindingId): Promise<string> {
    return this.#run('show', binding, (remote, ticket) => remote.show(ticket, name, binding));
  }

  store(name: string, text: string, binding?: BindingId): Promise<void> {
    return this.#run('store', binding, (remote, ticket) => remote.store(ticket, name, text, binding));
  }

  call(binding: BindingId, call: OpCall): void {
    const { refusal, connection } = this.#worker;
    if (refusal) call.reject(refusal);
    else connection.call(binding, call.op, call.args, call.timeoutMs, call);
  }

  interrupt(binding: BindingId): Promise<boolean> {
    const { refusal, connection, watch } = this.#worker;
    return new Promise((resolve, reject) => {
      if (refusal) return reject(refusal);
      const caller = { resolve: (claimed: unknown) => resolve(claimed === true), reject };
      connection.call(binding, undefined, undefined, watch.limitMs, caller);
    });
  }

  stats(): InstanceStats {
    return this.#worker.watch.stats();
  }

  stop(): Promise<void> {
    return this.#worker.stop();
  }

  #run<T>(callback: string, binding: BindingId | undefined, send: Send<T>): Promise<T> {
    const { refusal, lifecycle } = this.#worker;
    return refusal ? Promise.reject(refusal) : lifecycle.run(callback, binding, send);
  }

  async #runIfDefined(callback: 'init' | 'exit', send: Send<void>): Promise<void> {
    // Saves a restart one round trip.
    if (this.#worker.refusal || this.manifest.callbacks.includes(callback))
      await this.#run(callback, undefined, send);
  }
}
