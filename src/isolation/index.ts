/**
 * Runs drivers in threads and processes: the implementation of `core/driver-interface.ts`. This part detects faults
 * and ends workers. What follows a fault is the core's policy.
 *
 * `WorkerManager.open` reads a driver's code (`loader/`) into an `IsolatedModule`. Each `start` of the module takes a
 * thread or a process from the `WarmPool` (`spawn/`), wraps that `WorkerHandle` in a `DriverWorker`, and loads the
 * code there. The core gets an `IsolatedInstance`, whose calls travel through a `Connection` to `worker/serve.ts`.
 * All the workers of one manager share the pool and one `Watchdog`.
 */
import { resolve } from 'node:path';
import { InputError } from '../base/errors.ts';
import type { DriverModule } from '../core/driver-interface.ts';
import { Code } from './loader/index.ts';
import { parseExecArgv } from './exec-argv.ts';
import { type SharedState, IsolatedModule } from './module.ts';
import type { WorkerOptions } from './options.ts';
import { checkPermissions } from './spawn/permissions.ts';
import { RuntimeFiles } from './spawn/runtime-files.ts';
import { WarmPool } from './spawn/warm-pool.ts';
import { Watchdog } from './watchdog.ts';
import { workingFolder } from './working-folder.ts';

export type { InstrumentOptions, Permissions, WorkerOptions } from './options.ts';

export class WorkerManager {
  readonly #shared: SharedState = {
    pool: new WarmPool(),
    runtime: new RuntimeFiles(),
    watchdog: new Watchdog(),
    workers: new Set(),
    stopping: false,
    closed: false,
  };

  /** Reads a driver's code and runs none of it. A relative path or a package is found from the folder `relativeFrom`. */
  async open(module: string | URL, relativeFrom: string, options: WorkerOptions): Promise<DriverModule> {
    // The working folder may be another at a restart or a reload.
    const folder = workingFolder();
    const from = resolve(folder, relativeFrom);
    const { permissions, instrument } = options;
    const { conditions } = parseExecArgv(options.execArgv);
    const read = () =>
      Code.read(module, from, {
        fromMemory: Boolean(permissions),
        transform: instrument?.transform,
        conditions,
      });
    const code = await read();
    if (permissions && options.isolation === 'thread') {
      throw new InputError(`${code.label}: permissions need a process, but isolation is 'thread'`);
    }
    if (permissions) checkPermissions(permissions, code.label);
    const isolation = permissions || options.isolation === 'process' ? 'process' : 'thread';
    return new IsolatedModule(code, { from, folder, options, read, isolation }, this.#shared);
  }

  /** The core is about to end every driver in order, so a stop signal that reaches one is no fault. */
  expectStop(): void {
    this.#shared.stopping = true;
  }

  /** Ends every worker that is left. */
  async close(): Promise<void> {
    const { pool, workers } = this.#shared;
    this.#shared.closed = true;
    await Promise.all([pool.close(), ...[...workers].map((worker) => worker.stop())]);
    this.#shared.runtime.close();
  }
}
