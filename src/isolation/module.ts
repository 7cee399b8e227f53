/** A driver's code as it was read, and the choice of a thread or a process for it. */
import { existsSync } from 'node:fs';
import { codeOf, DriverError, InputError } from '../base/errors.ts';
import type {
  DriverInstance,
  DriverModule,
  DriverServices,
  Isolation,
  Manifest,
} from '../core/driver-interface.ts';
import { hooksNeedThread, type Program } from '../transport/program.ts';
import type { LoadRequest } from '../transport/protocol.ts';
import type { Code } from './loader/index.ts';
import { parseExecArgv } from './exec-argv.ts';
import { IsolatedInstance } from './instance.ts';
import type { WorkerOptions } from './options.ts';
import { permissionFlags } from './spawn/permissions.ts';
import { type RuntimeFiles, runningFrom } from './spawn/runtime-files.ts';
import { environmentChanges, NeedsProcess, type WorkerHandle } from './spawn/worker-handle.ts';
import type { WorkerKind, WarmPool } from './spawn/warm-pool.ts';
import type { Watchdog } from './watchdog.ts';
import { DriverWorker } from './worker.ts';
import { repairWorkingFolder, startingFolder } from './working-folder.ts';

/** What all the drivers of one `WorkerManager` share. */
export interface SharedState {
  readonly pool: WarmPool;
  readonly runtime: RuntimeFiles;
  readonly watchdog: Watchdog;
  readonly workers: Set<DriverWorker>;
  stopping: boolean;
  closed: boolean;
}

/** What a driver keeps from one reading of its code to the next. */
export interface Origin {
  readonly from: string;
  /** The host's working folder when the driver was first loaded. */
  readonly folder: string;
  readonly options: WorkerOptions;
  read(): Promise<Code>;
  isolation: Isolation;
  /** Why the driver has moved to a process, until that has been logged. */
  unloggedMove?: string | undefined;
}

/** Reaching V8's hard limit can abort the whole process, so that limit is set far above the budget. */
function heapLimitMb(memoryMb: number): number {
  return Math.max(8192, 4 * Math.ceil(memoryMb));
}

export class IsolatedModule implements DriverModule {
  readonly files: readonly string[];
  readonly #code: Code;
  readonly #origin: Origin;
  readonly #shared: SharedState;
  readonly #workers = new Set<DriverWorker>();
  #reserved: { readonly kind: WorkerKind; readonly cancel: () => void } | undefined;
  #disposed = false;

  constructor(code: Code, origin: Origin, shared: SharedState) {
    this.files = code.files;
    this.#code = code;
    this.#origin = origin;
    this.#shared = shared;
  }

  async start(services: DriverServices): Promise<DriverInstance> {
    const { pool, watchdog, workers } = this.#shared;
    // An `exit` hook of the previous worker must not release a resource that the next one has acquired.
    for (const { exitHooks } of this.#workers) await exitHooks;
    await this.#code.refresh();
    if (this.#shared.closed)
      throw new DriverError('ESHUTDOWN', `${this.#code.label}: the core has been closed`);
    const { kind, handle } = this.#takeHandle();
    this.#logMove(services);
    const worker = new DriverWorker(handle, services, {
      options: this.#origin.options,
      sources: this.#code.sources,
      watchdog,
      isStopping: () => this.#shared.stopping,
      needsProcess: (reason) => this.#move(reason, worker.connection.logBuffer.services),
    });
    for (const set of [workers, this.#workers]) {
      set.add(worker);
      void handle.exited.then(() => set.delete(worker));
    }
    try {
      const request = this.#request(runningFrom(kind.runtime, this.#code.program), handle.environment);
      const manifest = await worker.lifecycle.run('load', undefined, (remote, ticket) =>
        remote.load(ticket, request),
      );
      if (typeof manifest === 'string') throw new InputError(manifest);
      await worker.markLoaded();
      pool.refill(kind);
      return new IsolatedInstance(worker, manifest);
    } catch (error) {
      await worker.stop();
      if (worker.faultReport?.moving) return this.start(services);
      throw await this.#loadError(error, worker);
    }
  }

  async describeIn(instance: DriverInstance): Promise<Manifest> {
    // A worker has the permissions and the flags of the driver that it was started for.
    const { permissions, execArgv } = this.#origin.options;
    if (!(instance instanceof IsolatedInstance) || permissions || execArgv?.length) {
      throw new DriverError('EINVAL', `${this.#code.label}: it needs a worker of its own`);
    }
    const manifest = await instance.load(this.#request(this.#code.freshProgram(), {}));
    if (typeof manifest === 'string') throw new InputError(`${this.#code.label}: ${manifest}`);
    return manifest;
  }

  async reread(): Promise<DriverModule> {
    return new IsolatedModule(await this.#origin.read(), this.#origin, this.#shared);
  }

  dispose(): void {
    this.#disposed = true;
    this.#reserved?.cancel();
    this.#reserved = undefined;
  }

  #flags(runtime: string): string[] {
    const { options, from } = this.#origin;
    const { permissions, execArgv } = options;
    const { flags } = parseExecArgv(execArgv);
    return [
      ...(permissions ? permissionFlags(permissions, this.#code.dependencies, from, runtime) : []),
      ...flags,
    ];
  }

  #takeHandle(): { kind: WorkerKind; handle: WorkerHandle } {
    const { isolation, options, folder } = this.#origin;
    if (isolation === 'thread') repairWorkingFolder();
    // A flag may hold a relative path.
    const startsAsBefore = isolation === 'process' && options.execArgv?.length && existsSync(folder);
    const { pool } = this.#shared;
    const hooks = hooksNeedThread && this.#code.program.needsHooks;
    const runtime = this.#shared.runtime.folder();
    const kind = {
      isolation,
      heapLimitMb: heapLimitMb(options.memoryMb),
      flags: this.#flags(runtime),
      hooks,
      runtime,
      folder: startsAsBefore ? folder : startingFolder(folder),
    };
    // Reserve before cancelling the old reservation, or a spare of the same kind would be discarded.
    const cancel = this.#disposed ? undefined : pool.reserve(kind);
    this.#reserved?.cancel();
    this.#reserved = cancel && { kind, cancel };
    try {
      return { kind, handle: pool.take(kind) };
    } catch (error) {
      if (!(error instanceof NeedsProcess)) throw error;
      if (options.isolation === 'thread') {
        throw new InputError(
          `${this.#code.label}: ${error.message}; load it with isolation 'process' or 'auto'`,
        );
      }
      this.#move(error.message, undefined);
      return this.#takeHandle();
    }
  }

  #request(program: Program, startedWith: NodeJS.ProcessEnv): LoadRequest {
    const { params, memoryMb, timeoutMs, isolation, instrument, execArgv } = this.#origin.options;
    return {
      preloads: parseExecArgv(execArgv).preloads,
      preloadFrom: this.#origin.folder,
      program,
      params,
      memoryBytes: memoryMb * 2 ** 20,
      timeoutMs,
      mayMove: isolation === 'auto',
      env: environmentChanges(startedWith),
      cwd: startingFolder(this.#origin.folder),
      instrument: instrument && { url: instrument.url, data: instrument.data },
    };
  }

  #move(reason: string, services: DriverServices | undefined): void {
    const origin = this.#origin;
    if (origin.options.isolation !== 'auto' || origin.isolation === 'process') return;
    origin.isolation = 'process';
    origin.unloggedMove = reason;
    if (services) this.#logMove(services);
  }

  #logMove(services: DriverServices): void {
    const { unloggedMove } = this.#origin;
    if (unloggedMove !== undefined) services.log('info', `moving to a process: ${unloggedMove}`);
    this.#origin.unloggedMove = undefined;
  }

  async #loadError(error: unknown, { faultReport }: DriverWorker): Promise<DriverError> {
    if (error instanceof InputError) return new InputError(`${this.#code.label}: ${error.message}`);
    if (!faultReport) return this.#code.explain(error);
    if (error instanceof Error && faultReport.stack !== undefined) error.stack = faultReport.stack;
    const message = `${this.#code.where(faultReport.stack)}: died while loading (${faultReport.kind}): ${faultReport.message}`;
    return new DriverError(codeOf(error), message, { cause: error });
  }
}
