/** A driver's definition at work: its bindings, its attributes, and how each callback's result is read. */
import type { Fields, SleepState } from '../../base/device-types.ts';
import { errnoName } from '../../base/errno.ts';
import { DriverError } from '../../base/errors.ts';
import type { BindingId, PowerPhase, ProbeRequest } from '../../core/port.ts';
import type { InstrumentHooks } from '../instrument.ts';
import type { DriverAttribute, DriverContext, DriverDefinition } from '../types.ts';
import { Binding } from './binding.ts';
import { matchedEntry } from './definition.ts';
import { Files } from './files.ts';
import type { Link } from './link.ts';

const MAX_ATTRIBUTE_TEXT = 1 << 20;

function check(callback: string, result: unknown): void {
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
  readonly #bindings = new Map<BindingId, Binding>();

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
      createFile: (name, attribute) => this.#files.create(name, attribute),
      removeFile: (name) => this.#files.remove(name),
    };
    this.#context = hooks.driver?.(context) ?? context;
  }

  async init(): Promise<void> {
    check('init', await this.#definition.init?.(this.#context));
  }

  async exit(): Promise<void> {
    check('exit', await this.#definition.exit?.(this.#context));
  }

  async probe(id: BindingId, request: ProbeRequest): Promise<void> {
    const definition = this.#definition;
    const binding = new Binding(id, request, this.#context, definition.deviceAttributes, this.#link);
    binding.dev = this.#hooks.device?.(binding.dev, id) ?? binding.dev;
    this.#bindings.set(id, binding);
    try {
      check('probe', await definition.probe?.(binding.dev, matchedEntry(definition, request.id)));
      binding.probeEnded();
    } catch (error) {
      binding.probeEnded();
      await binding.release();
      this.#forget(id);
      throw error;
    }
  }

  unbinding(id: BindingId, present: boolean): void {
    this.#bindings.get(id)?.beginUnbinding(present);
  }

  async remove(id: BindingId): Promise<void> {
    const binding = this.#binding(id);
    binding.beginUnbinding();
    try {
      check('remove', await this.#definition.remove?.(binding.dev));
    } finally {
      await binding.release();
      this.#forget(id);
    }
  }

  async shutdown(id: BindingId): Promise<void> {
    const binding = this.#binding(id);
    try {
      check('shutdown', await this.#definition.shutdown?.(binding.dev));
    } finally {
      binding.end();
      this.#forget(id);
    }
  }

  async power(id: BindingId, phase: PowerPhase, state: SleepState): Promise<void> {
    const { dev } = this.#binding(id);
    const definition = this.#definition;
    const goingDown = phase === 'prepare' || phase === 'suspend';
    check(phase, await (goingDown ? definition[phase]?.(dev, state) : definition[phase]?.(dev)));
  }

  async show(name: string, id: BindingId | undefined): Promise<string> {
    const binding = id === undefined ? undefined : this.#binding(id);
    if (!(binding?.files ?? this.#files).get(name).show)
      throw new DriverError('EIO', `'${name}' has no show`);
    const text: unknown = await (binding
      ? binding.keptFor(binding.files.get(name).show?.(binding.dev))
      : this.#files.get(name).show?.(this.#context));
    check('show', text);
    if (typeof text === 'number' || typeof text === 'bigint' || typeof text === 'boolean')
      return String(text);
    if (typeof text !== 'string') throw new DriverError('EIO', `the show of '${name}' returned no text`);
    if (text.length > MAX_ATTRIBUTE_TEXT) {
      throw new DriverError('EFBIG', `the show of '${name}' returned over ${MAX_ATTRIBUTE_TEXT} characters`);
    }
    return text;
  }

  async store(name: string, text: string, id: BindingId | undefined): Promise<void> {
    const binding = id === undefined ? undefined : this.#binding(id);
    if (!(binding?.files ?? this.#files).get(name).store)
      throw new DriverError('EIO', `'${name}' has no store`);
    const result = binding
      ? binding.keptFor(binding.files.get(name).store?.(binding.dev, text))
      : this.#files.get(name).store?.(text, this.#context);
    check('store', await result);
  }

  call(id: BindingId, name: string, args: unknown[]): unknown {
    const op = this.#ops.get(name);
    if (!op) throw new DriverError('EOPNOTSUPP', `the driver ${this.#definition.name} has no op '${name}'`);
    const binding = this.#binding(id);
    return binding.keptFor(Reflect.apply(op, this.#definition.ops, [binding.dev, ...args]));
  }

  interrupt(id: BindingId): Promise<boolean> | false {
    const binding = this.#bindings.get(id);
    return binding?.keptFor(binding.hardware.interrupt()) ?? false;
  }

  #binding(id: BindingId): Binding {
    const binding = this.#bindings.get(id);
    if (!binding) throw new DriverError('ENODEV', `the device is not bound to ${this.#definition.name}`);
    return binding;
  }

  #forget(id: BindingId): void {
    this.#bindings.delete(id);
    this.#hooks.released?.(id);
  }

  /** Runs `section` while the core holds something for this driver, under a token. */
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
      const binding = this.#bindings.get(id);
      // SAFETY: the driver names the type of its own devices.
      const result = await binding?.keptFor(visit(binding.dev as Dev));
      if (result) return result;
    }
  }
}
