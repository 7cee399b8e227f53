import { setTimeout as sleep } from 'node:timers/promises';
import { DriverError, type TtyDevice } from 'drivercore/driver';
import * as v from 'valibot';
import { type Backlog, backlogOf } from './backlog.ts';
import { isOurs, nodeOf } from './claim.ts';
import type { Request } from './frame.ts';
import { Line } from './line.ts';
import { messageOf, openPort } from './port.ts';
import { type Block, blocksOf, cellsOf, readRequest, valueOf } from './registers.ts';
import type { Settings } from './settings.ts';

const MAX_RETRY_MS = 1000;

/** The checkpoint: a port's backlog. */
const handover = v.object({ node: v.string(), quietMs: v.number(), behind: v.array(v.number()) });

export interface Reading {
  /** Milliseconds since the epoch. */
  readonly time: number;
  readonly values: Readonly<Record<string, number | boolean>>;
  /** Why each register that is not among `values` could not be read. */
  readonly errors: Readonly<Record<string, string>>;
}

/** What is on one port: polls it, and opens the port again when it comes back. */
export class Instrument {
  readonly settings: Settings;
  readonly #dev: TtyDevice;
  readonly #blocks: readonly Block[];
  #line: Line | undefined;
  /** Where the path led when it was last opened. */
  #node: string;
  #polling: { readonly stop: AbortController; readonly done: Promise<void> } | undefined;
  #online: boolean | undefined;
  #lastTrouble = '';

  constructor(dev: TtyDevice, settings: Settings) {
    this.#dev = dev;
    this.settings = settings;
    this.#blocks = blocksOf(settings.registers, settings.unit);
    const last = v.is(handover, dev.restored) ? dev.restored : undefined;
    this.#node = last?.node ?? dev.path;
    for (const unit of last?.behind ?? []) this.#backlog.behind.add(unit);
    if (last) this.#backlog.quietUntil = performance.now() + last.quietMs;
  }

  get #backlog(): Backlog {
    return backlogOf(this.#node, this.settings.replyMs);
  }

  async open(): Promise<void> {
    const { path } = this.#dev;
    const node = await this.#locate();
    const port = await openPort(path, this.settings);
    this.#node = node;
    const line = new Line(port, path, this.settings, {
      backlog: this.#backlog,
      onBacklog: () => void this.save(),
      check: async () => {
        if ((await this.#locate()) !== node) throw new Error(`it no longer leads to ${node}`);
      },
    });
    this.#line = line;
    void line.ended.then((reason) => {
      if (this.#line !== line) return;
      this.#line = undefined;
      this.#goOffline(reason);
      void this.save();
    });
    await this.save();
  }

  /** Tells the next worker what may still arrive. */
  async save(): Promise<void> {
    const { quietUntil, behind } = this.#backlog;
    // While the port is open, this worker may die with a request under way.
    const quietMs = this.#line ? this.settings.replyMs : quietUntil - performance.now();
    const state = { node: this.#node, quietMs, behind: [...behind] };
    // It is refused once the device is unbound, and then there is no next worker.
    await this.#dev.checkpoint(state satisfies v.InferInput<typeof handover>).catch(() => {});
  }

  start(): void {
    const stop = new AbortController();
    this.#polling ??= { stop, done: this.#poll(stop.signal) };
  }

  /** Resolves when the port is closed. */
  async stop(): Promise<void> {
    const polling = this.#polling;
    this.#polling = undefined;
    polling?.stop.abort();
    await this.#close();
    await polling?.done;
    // The poll may have been opening it.
    await this.#close();
    await this.save();
  }

  async ask(request: Request): Promise<Buffer> {
    if (this.#line) return this.#line.ask(request);
    throw new DriverError('ENODEV', this.#lastTrouble || `the port ${this.#dev.path} is closed`);
  }

  /** Rejects when no register at all could be read. */
  async read(): Promise<Reading> {
    const values: [string, number | boolean][] = [];
    const errors: [string, unknown][] = [];
    const silent = new Map<number, unknown>();
    for (const block of this.#blocks) {
      try {
        // A silent unit costs one timeout, not one for each of its blocks.
        if (silent.has(block.unit)) throw silent.get(block.unit);
        const cells = cellsOf(block, await this.ask(readRequest(block)));
        for (const register of block.registers) values.push([register.name, valueOf(register, block, cells)]);
      } catch (error) {
        if (error instanceof DriverError && error.code === 'ETIMEDOUT') silent.set(block.unit, error);
        for (const { name } of block.registers) errors.push([name, error]);
      }
    }
    if (values.length === 0 && errors[0]) throw errors[0][1];
    return {
      time: Date.now(),
      values: Object.fromEntries(values),
      errors: Object.fromEntries(errors.map(([name, error]) => [name, messageOf(error)])),
    };
  }

  /** The port's device node. Links come, go and move, so this is asked for as long as the port is used. */
  async #locate(): Promise<string> {
    const { path } = this.#dev;
    if (await isOurs(this.#dev, this.settings.ports)) return nodeOf(path);
    throw new DriverError('ENODEV', `none of 'ports' leads to ${path} any more`);
  }

  async #close(): Promise<void> {
    const line = this.#line;
    this.#line = undefined;
    await line?.close();
  }

  async #poll(signal: AbortSignal): Promise<void> {
    const { intervalMs } = this.settings;
    let due = 0;
    while (!signal.aborted) {
      try {
        const reopened = !this.#line;
        if (reopened) await this.open();
        if (!signal.aborted && (reopened || performance.now() >= due)) {
          due = performance.now() + intervalMs;
          const reading = await this.read();
          if (!signal.aborted) this.#report(reading);
        }
      } catch (error) {
        due = performance.now() + intervalMs;
        if (!signal.aborted) this.#goOffline(error);
      }
      // However slow the polls, a port that comes back is opened soon.
      const pause = Math.min(Math.max(1, Math.ceil(due - performance.now())), MAX_RETRY_MS);
      await sleep(pause, undefined, { signal }).catch(() => {});
    }
  }

  #report(reading: Reading): void {
    if (this.#online === false) this.#dev.log.info(`${this.#dev.path} is online`);
    if (!this.#online) this.#dev.emit('online');
    this.#online = true;
    this.#warn(
      Object.entries(reading.errors)
        .map(([name, message]) => `${name}: ${message}`)
        .join('; '),
    );
    if (this.#blocks.length > 0) this.#dev.emit('reading', reading);
  }

  #goOffline(error: unknown): void {
    const message = messageOf(error);
    const code = error instanceof DriverError ? error.code : 'EIO';
    if (this.#online !== false) this.#dev.emit('offline', { code, message });
    this.#online = false;
    this.#warn(message);
  }

  /** A trouble that lasts is logged once. */
  #warn(trouble: string): void {
    if (trouble && trouble !== this.#lastTrouble) this.#dev.log.warn(trouble);
    this.#lastTrouble = trouble;
  }
}
