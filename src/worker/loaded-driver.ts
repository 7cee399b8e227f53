/** Runs a driver's callbacks and ops, checks their results, and keeps its attachments and attributes. */
import type { Fields, SleepState } from '../base/device-types.ts';
import { errnoName } from '../base/errno.ts';
import { DriverError } from '../base/errors.ts';
import type { AttachmentId, PowerPhase, ProbeRequest } from '../core/driver-interface.ts';
import type { InstrumentHooks } from './instrument.ts';
import type { DriverAttribute, DriverContext, DriverDefinition } from '../driver/types.ts';
import { WorkerDevice } from './device.ts';
import { matchedEntry } from './definition.ts';
import { Files } from './files.ts';
import type { Link } from './link.ts';

const MAX_ATTRIBUTE_TEXT = 1 << 20;

function checkResult(callback: string, result: unknown): void {
  if (typeof result !== 'number' || !(result < 0)) return;
  const code = errnoName(result);
  throw new DriverError(code ?? 'EIO', `${callback} returned ${code ? `-${code}` : result}`);
}

export class LoadedDriver {
  readonly #definition: DriverDefinition;
  readonly #link: Link;
  readonly #hooks: InstrumentHooks;
  readonly #context: DriverContext;
  readonly #files: Files<DriverAttribute>;
  readonly #ops: Map<string, (...args: never[]) => unknown>;
  readonly #attachments = new Map<AttachmentId, WorkerDevice>();

  constructor(definition: DriverDefinition, params: Fields, link: Link, hooks: InstrumentHooks) {
    this.#definition = definition;
    this.#link = link;
    this.#hooks = hooks;
    this.#ops = new Map(Object.entries(definition.ops ?? {}));
    this.#files = new Files(definition.attributes, (name, ...args) => link.request(name, undefined, ...args));
    const context: DriverContext = {
      name: definition.name,
      params,
      log: link.output.logger(),
      lock: {
        read: (section) => this.#holding(link.request('lock', undefined, 'read'), () => section()),
        write: (section) => this.#holding(link.request('lock', undefined, 'write'), () => section()),
      },
      forEachDevice: (visit) =>
        this.#holding(link.request('walk', undefined), (walk) => this.#walk(walk, visit)),
      async rescan() {
        await link.request('rescan', undefined);
      },
      createFile: (name, attribute) => this.#files.create(name, attribute),
      removeFile: (name) => this.#files.remove(name),
    };
    this.#context = hooks.driver?.(context) ?? context;
  }

  async init(): Promise<void> {
    checkResult('init', await this.#definition.init?.(this.#context));
  }

  async exit(): Promise<void> {
    checkResult('exit', await this.#definition.exit?.(this.#context));
  }

  async probe(id: AttachmentId, request: ProbeRequest): Promise<void> {
    const definition = this.#definition;
    const attachment = new WorkerDevice(id, request, this.#context, definition.deviceAttributes, this.#link);
    attachment.dev = this.#hooks.device?.(attachment.dev, id) ?? attachment.dev;
    this.#attachments.set(id, attachment);
    try {
      checkResult('probe', await definition.probe?.(attachment.dev, matchedEntry(definition, request.id)));
      attachment.probeEnded();
    } catch (error) {
      attachment.probeEnded();
      await attachment.release();
      this.#forget(id);
      throw error;
    }
  }

  unbinding(id: AttachmentId, present: boolean): void {
    this.#attachments.get(id)?.beginUnbinding(present);
  }

  async remove(id: AttachmentId): Promise<void> {
    const attachment = this.#attachment(id);
    attachment.beginUnbinding();
    try {
      checkResult('remove', await this.#definition.remove?.(attachment.dev));
    } finally {
      await attachment.release();
      this.#forget(id);
    }
  }

  async shutdown(id: AttachmentId): Promise<void> {
    const attachment = this.#attachment(id);
    try {
      checkResult('shutdown', await this.#definition.shutdown?.(attachment.dev));
    } finally {
      attachment.end();
      this.#forget(id);
    }
  }

  async power(id: AttachmentId, phase: PowerPhase, state: SleepState): Promise<void> {
    const { dev } = this.#attachment(id);
    const definition = this.#definition;
    const goingDown = phase === 'prepare' || phase === 'suspend';
    checkResult(phase, await (goingDown ? definition[phase]?.(dev, state) : definition[phase]?.(dev)));
  }

  async check(id: AttachmentId): Promise<void> {
    const attachment = this.#attachment(id);
    checkResult('check', await attachment.keptFor(this.#definition.check?.(attachment.dev)));
  }

  async show(name: string, id: AttachmentId | undefined): Promise<string> {
    const attachment = id === undefined ? undefined : this.#attachment(id);
    if (!(attachment?.files ?? this.#files).get(name).show)
      throw new DriverError('EIO', `'${name}' has no show`);
    const text: unknown = await (attachment
      ? attachment.keptFor(attachment.files.get(name).show?.(attachment.dev))
      : this.#files.get(name).show?.(this.#context));
    checkResult('show', text);
    if (typeof text === 'number' || typeof text === 'bigint' || typeof text === 'boolean')
      return String(text);
    if (typeof text !== 'string') throw new DriverError('EIO', `the show of '${name}' returned no text`);
    if (text.length > MAX_ATTRIBUTE_TEXT) {
      throw new DriverError('EFBIG', `the show of '${name}' returned over ${MAX_ATTRIBUTE_TEXT} characters`);
    }
    return text;
  }

  async store(name: string, text: string, id: AttachmentId | undefined): Promise<void> {
    const attachment = id === undefined ? undefined : this.#attachment(id);
    if (!(attachment?.files ?? this.#files).get(name).store)
      throw new DriverError('EIO', `'${name}' has no store`);
    const result = attachment
      ? attachment.keptFor(attachment.files.get(name).store?.(attachment.dev, text))
      : this.#files.get(name).store?.(text, this.#context);
    checkResult('store', await result);
  }

  call(id: AttachmentId, name: string, args: unknown[]): unknown {
    const op = this.#ops.get(name);
    if (!op) throw new DriverError('EOPNOTSUPP', `the driver ${this.#definition.name} has no op '${name}'`);
    const attachment = this.#attachment(id);
    return attachment.keptFor(Reflect.apply(op, this.#definition.ops, [attachment.dev, ...args]));
  }

  interrupt(id: AttachmentId): Promise<boolean> | false {
    const attachment = this.#attachments.get(id);
    return attachment?.keptFor(attachment.hardware.interrupt()) ?? false;
  }

  #attachment(id: AttachmentId): WorkerDevice {
    const attachment = this.#attachments.get(id);
    if (!attachment) throw new DriverError('ENODEV', `the device is not bound to ${this.#definition.name}`);
    return attachment;
  }

  #forget(id: AttachmentId): void {
    this.#attachments.delete(id);
    this.#hooks.released?.(id);
  }

  /** Runs `section` while the core holds a lock or an iterator for this driver, then releases that by its token. */
  async #holding<T>(acquiring: Promise<unknown>, section: (token: unknown) => T | Promise<T>): Promise<T> {
    const token = await acquiring;
    try {
      return await section(token);
    } finally {
      await this.#link.request('release', undefined, token);
    }
  }

  async #walk<Dev, Result>(
    walk: unknown,
    visit: (dev: Dev) => Result | Promise<Result>,
  ): Promise<Result | 0> {
    for (;;) {
      const id = await this.#link.request('nextDevice', undefined, walk);
      if (typeof id !== 'number') return 0;
      const attachment = this.#attachments.get(id);
      // SAFETY: the driver names the type of its own devices.
      const result = await attachment?.keptFor(visit(attachment.dev as Dev));
      if (result) return result;
    }
  }
}
