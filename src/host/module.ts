/** A driver's code as it was read, and the choice of a thread or a process for it. */
import { codeOf, DriverError, InputError, messageOf } from '../base/errors.ts';
import type { DriverInstance, DriverModule, DriverServices, Isolation, Manifest } from '../core/port.ts';
import type { LoadRequest } from '../driver/wire/protocol.ts';
import { type Bundle, placeIn } from './code/bundle.ts';
import { Sources } from './code/stacks.ts';
import { HostedInstance } from './instance.ts';
import type { WorkerOptions } from './options.ts';
import { permissionFlags } from './shell/permissions.ts';
import type { ShellKind, Spares } from './shell/spares.ts';
import type { Watchdog } from './watchdog.ts';
import { DriverWorker } from './worker.ts';

/** What all the drivers of one host share. */
export interface Facilities {
  readonly spares: Spares;
  readonly watchdog: Watchdog;
  readonly workers: Set<DriverWorker>;
  closed: boolean;
}

/** What a driver keeps from one reading of its code to the next. */
export interface Origin {
  readonly from: string;
  readonly options: WorkerOptions;
  read(): Promise<Bundle>;
  isolation: Isolation;
  /** Why it has moved to a process, until that has been logged. */
  unsaidMove?: string | undefined;
}

const DRIVER_API = /file:\S*\/dist\/src\/driver\/index\.js/;

/** Reaching V8's hard limit can abort the whole process, so it lies far above the budget. */
function heapLimitMb(memoryMb: number): number {
  return Math.max(8192, 4 * Math.ceil(memoryMb));
}

export class HostedModule implements DriverModule {
  readonly files: readonly string[];
  readonly #bundle: Bundle;
  readonly #origin: Origin;
  readonly #facilities: Facilities;
  readonly #sources: Sources;
  readonly #flags: readonly string[];
  #reserved: { readonly kind: ShellKind; readonly cancel: () => void } | undefined;
  #disposed = false;

  constructor(bundle: Bundle, origin: Origin, facilities: Facilities) {
    const { permissions } = origin.options;
    this.files = bundle.files;
    this.#bundle = bundle;
    this.#origin = origin;
    this.#facilities = facilities;
    this.#sources = new Sources(bundle);
    this.#flags = permissions ? permissionFlags(permissions, bundle, origin.from) : [];
  }

  async start(services: DriverServices): Promise<DriverInstance> {
    const { spares, watchdog, workers, closed } = this.#facilities;
    if (closed) throw new DriverError('ESHUTDOWN', `${this.#bundle.label}: the core has been closed`);
    const kind = this.#reserve();
    this.#logMove(services);
    const worker = new DriverWorker(spares.take(kind), services, {
      options: this.#origin.options,
      sources: this.#sources,
      watchdog,
      needsProcess: (reason) => this.#move(reason, worker.connection.journal.services),
    });
    workers.add(worker);
    void worker.shell.exited.then(() => workers.delete(worker));
    try {
      const request = this.#request();
      const manifest = await worker.lifecycle.run('load', undefined, (remote, ticket) =>
        remote.load(ticket, request),
      );
      if (typeof manifest === 'string') throw new InputError(manifest);
      await worker.markLoaded();
      spares.refill(kind);
      return new HostedInstance(worker, manifest);
    } catch (error) {
      await worker.stop();
      if (worker.death?.moving) return this.start(services);
      throw this.#loadError(error, worker);
    }
  }

  async describeIn(instance: DriverInstance): Promise<Manifest> {
    // A worker has the permissions of the driver that it was started for.
    if (!(instance instanceof HostedInstance) || this.#flags.length > 0) {
      throw new DriverError('EINVAL', `${this.#bundle.label}: it needs a worker of its own`);
    }
    const manifest = await instance.load(this.#request());
    if (typeof manifest === 'string') throw new InputError(`${this.#bundle.label}: ${manifest}`);
    return manifest;
  }

  async reread(): Promise<DriverModule> {
    return new HostedModule(await this.#origin.read(), this.#origin, this.#facilities);
  }

  dispose(): void {
    this.#disposed = true;
    this.#reserved?.cancel();
    this.#reserved = undefined;
  }

  #reserve(): ShellKind {
    const { isolation, options } = this.#origin;
    if (this.#reserved?.kind.isolation === isolation) return this.#reserved.kind;
    const kind = { isolation, heapLimitMb: heapLimitMb(options.memoryMb), flags: this.#flags };
    this.#reserved?.cancel();
    if (!this.#disposed) this.#reserved = { kind, cancel: this.#facilities.spares.reserve(kind) };
    return kind;
  }

  #request(): LoadRequest {
    const { params, memoryMb, isolation, instrument } = this.#origin.options;
    return {
      code: this.#bundle.code,
      sloppy: this.#bundle.sloppy,
      params,
      memoryBytes: memoryMb * 2 ** 20,
      addons: isolation === 'auto' ? 'move' : 'refuse',
      env: JSON.stringify(process.env),
      cwd: process.cwd(),
      instrument: instrument && { url: instrument.url, data: instrument.data },
    };
  }

  #move(reason: string, services: DriverServices | undefined): void {
    const origin = this.#origin;
    if (origin.options.isolation !== 'auto' || origin.isolation === 'process') return;
    origin.isolation = 'process';
    origin.unsaidMove = reason;
    if (services) this.#logMove(services);
  }

  #logMove(services: DriverServices): void {
    const { unsaidMove } = this.#origin;
    if (unsaidMove !== undefined) services.log('info', `moving to a process: ${unsaidMove}`);
    this.#origin.unsaidMove = undefined;
  }

  #loadError(error: unknown, { death }: DriverWorker): DriverError {
    if (error instanceof InputError) return new InputError(`${this.#bundle.label}: ${error.message}`);
    const stack = death ? death.stack : error instanceof Error ? error.stack : undefined;
    const where = placeIn(this.#bundle, this.#sources.firstPlace(stack ?? ''));
    const why = death
      ? `died while loading (${death.kind}): ${death.message}`
      : `failed to load: ${messageOf(error).replace(DRIVER_API, 'drivercore/driver')}`;
    if (death && error instanceof Error && stack !== undefined) error.stack = stack;
    return new DriverError(codeOf(error), `${where}: ${why}`, { cause: error });
  }
}
