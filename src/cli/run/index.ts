/** `drivercore run`: a board's life from its file to its shutdown. */
import { deferred, finishesWithin } from '../../base/deferred.ts';
import { InputError, messageOf } from '../../base/errors.ts';
import { printableJson } from '../../base/printable.ts';
import { type Board, bringUp, readBoard } from '../../board/index.ts';
import { type ControlServer, serveControl } from '../../control/server.ts';
import { treeOf } from '../../control/snapshot.ts';
import { newDefaultSocket } from '../../control/socket-path.ts';
import type { Address } from '../../metrics/address.ts';
import type { MetricsServer } from '../../metrics/index.ts';
import type { Core } from '../../runtime/api.ts';
import { createCore } from '../../runtime/index.ts';
import { checkExportFolder, exportSysfs } from '../../sysfs/export.ts';
import { TraceFile } from '../../trace/index.ts';
import { formatTree, treeDocument } from '../format/tree.ts';
import { outliveReader, paint } from '../terminal.ts';
import { exitSoon, exitWhenUnread, exitWithin, neverWaitForThreads, outliveTerminal } from './exit.ts';
import { Log, type LogOptions } from './log.ts';
import { neverBlockOnOutput } from './output.ts';
import { stopSignal } from './signals.ts';
import { UnloadedDrivers } from './unloaded.ts';
import { reloadOnSave } from './watch.ts';

export interface RunOptions extends LogOptions {
  readonly once?: boolean;
  readonly json?: boolean;
  readonly watch?: boolean;
  readonly export?: string;
  readonly trace?: string;
  /** `false` for `--no-socket`. */
  readonly socket?: string | false;
  readonly metrics?: Address;
  readonly shutdownTimeout: number;
}

export async function runBoard(file: string, options: RunOptions): Promise<void> {
  const log = new Log(process.stderr, options);
  outliveReader();
  neverBlockOnOutput();
  neverWaitForThreads();
  outliveTerminal();
  try {
    // All input is judged before any driver starts.
    const board = await readBoard(file);
    if (options.export !== undefined) checkExportFolder(options.export);
    const trace = options.trace === undefined ? undefined : new TraceFile(options.trace);
    const core = await createCore(trace && { trace: trace.record });
    await new Run(core, board, options, log).live();
    if (trace) log.say('info', trace.close());
  } catch (error) {
    if (options.logFormat === 'text' || options.logLevel === 'silent') throw error;
    log.say('error', messageOf(error));
    process.exitCode = error instanceof InputError ? 2 : 1;
  } finally {
    await exitSoon();
  }
}

class Run {
  readonly #core: Core;
  readonly #board: Board;
  readonly #options: RunOptions;
  readonly #log: Log;
  readonly #stopping = new AbortController();
  readonly #settled = deferred();
  /** Set once the board is up. */
  #unloaded: UnloadedDrivers | undefined;

  constructor(core: Core, board: Board, options: RunOptions, log: Log) {
    this.#core = core;
    this.#board = board;
    this.#options = options;
    this.#log = log;
    core.on('log', (record) => log.record(record));
    core.on('fault', (fault) => log.fault(fault));
    core.on('uevent', ({ ACTION, DEVPATH, DRIVER }) =>
      log.say('debug', `${ACTION} ${DEVPATH}${DRIVER ? ` (${DRIVER})` : ''}`),
    );
  }

  async live(): Promise<void> {
    const stopped = stopSignal({
      // Whoever reads of the shutdown and then signals again means it, and must not be taken for an echo.
      first: (echoesOver) => this.#log.holdUntil(echoesOver),
      second: (signal) => this.#log.say('warn', `${signal} again: exiting at once`),
    });
    void stopped.then(() => exitWithin(this.#options.shutdownTimeout));
    // Signal listeners do not keep Node alive, and a board may have nothing else that does.
    const keepAlive = setInterval(() => {}, 2 ** 30);
    let control: ControlServer | undefined;
    let metrics: MetricsServer | undefined;
    try {
      metrics = await this.#serveMetrics();
      control = await this.#listen();
      const started = this.#start();
      const signal = await Promise.race([
        stopped,
        this.#options.once ? started : started.then(() => stopped),
      ]);
      if (signal) this.#log.say('info', `${signal}: shutting down`);
      // A script must not take a missing tree for an empty one.
      if (signal && this.#options.once) process.exitCode = 1;
    } finally {
      this.#stopping.abort();
      await this.#shutDown();
      await Promise.all([control?.close(), metrics?.close()]);
      clearInterval(keepAlive);
      void stopped.then(exitWhenUnread);
    }
  }

  async #serveMetrics(): Promise<MetricsServer | undefined> {
    const address = this.#options.metrics;
    if (!address) return undefined;
    const { serveMetrics } = await import('../../metrics/index.ts');
    const problems = () => {
      if (this.#stopping.signal.aborted) return ['the board is stopping'];
      return this.#unloaded?.problems ?? ['the board is starting'];
    };
    const server = await serveMetrics(this.#core, { ...address, problems });
    this.#log.say('info', `serving ${server.url}/metrics and /health`);
    return server;
  }

  async #listen(): Promise<ControlServer | undefined> {
    const { socket, once } = this.#options;
    if (socket === false || once) return undefined;
    const serve = (path: string) =>
      serveControl(this.#core, { path, board: this.#board.file, ready: this.#settled.promise });
    if (socket) return serve(socket);
    try {
      return await serve(await newDefaultSocket());
    } catch (error) {
      // Nobody asked for this socket, so the board matters more.
      this.#log.say('warn', `\`drivercore ctl\` cannot reach this run: ${messageOf(error)}`);
      return undefined;
    }
  }

  /** A signal may overtake it at any await; it then reports nothing. */
  async #start(): Promise<undefined> {
    const [core, log, options, { signal }] = [this.#core, this.#log, this.#options, this.#stopping];
    const { failures } = await bringUp(core, this.#board);
    signal.throwIfAborted();
    for (const failure of failures) log.say('error', failure.message);
    // With --watch a driver that does not load yet is work in progress.
    if (failures.length > 0 && !options.watch) process.exitCode = 1;
    const unloaded = new UnloadedDrivers(core, this.#board, failures);
    if (options.watch) await reloadOnSave(core, unloaded, log, signal);
    await core.settle();
    signal.throwIfAborted();
    if (options.export !== undefined) {
      for (const { path, message } of await exportSysfs(core.sysfs, options.export)) {
        log.say('warn', `export of ${path}: ${message}`);
      }
    }
    signal.throwIfAborted();
    const tree = treeOf(core);
    const text = options.json
      ? printableJson(treeDocument(tree), 2)
      : formatTree(tree, paint(process.stdout));
    process.stdout.write(`${text}\n`);
    this.#unloaded = unloaded;
    this.#settled.resolve();
    if (!options.once) log.say('info', 'the board is up; stop it with Ctrl-C or SIGTERM');
  }

  async #shutDown(): Promise<void> {
    const core = this.#core;
    const { shutdownTimeout } = this.#options;
    const work = core.shutdown().finally(() => core.close());
    if (await finishesWithin(work, shutdownTimeout)) return;
    const busy = core.drivers.filter((driver) => driver.devices.length > 0).map((driver) => driver.name);
    const who = busy.length > 0 ? `; still bound: ${busy.slice(0, 20).join(', ')}` : '';
    this.#log.say('error', `shutting down took more than ${shutdownTimeout} ms${who}`);
    process.exitCode = 1;
  }
}
