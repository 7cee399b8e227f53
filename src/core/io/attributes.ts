/**
 * The files of one sysfs folder whose `show` and `store` run in a driver's worker.
 *
 * A set belongs to a driver or to a binding, and so outlives each worker. It keeps three things. The live files are
 * those that the newest worker has declared or created. The listed files are those that sysfs shows: through a restart
 * or a reload they stay as they were, until the new worker serves. The stored values are the last text written to each
 * readable file, which the new worker is given again before it serves. While a worker does not serve, what it creates
 * and removes changes only its live files, so a driver that tidies up on its way down loses no setting.
 */
import { DriverError, InputError, messageOf } from '../../base/errors.ts';
import type { WorkCount } from '../../base/waiting.ts';
import type { Binding } from '../bind/binding.ts';
import type { AttachmentId, AttributeInfo } from '../driver-interface.ts';
import type { Generation } from '../lifecycle/generation.ts';
import type { DriverNode } from '../model/driver.ts';
import { checkName, DEVICE_ENTRIES, DRIVER_ENTRIES } from '../model/names.ts';

/** Per folder. */
export const MAX_ATTRIBUTES = 1024;

export function checkAttribute({ name, mode }: AttributeInfo, folder: 'driver' | 'device'): void {
  checkName(name, 'attribute');
  if ((folder === 'driver' ? DRIVER_ENTRIES : DEVICE_ENTRIES).has(name)) {
    throw new InputError(`attribute '${name}': the core keeps a file of that name`, { code: 'EEXIST' });
  }
  const refuse = (why: string) => new InputError(`attribute '${name}': mode 0o${mode.toString(8)} ${why}`);
  if (!Number.isInteger(mode) || mode < 0 || mode > 0o777) throw refuse('is not within 0o777');
  if (mode & 0o002) throw refuse('lets everyone write');
  if (((mode & 0o066) << 3) & ~mode) throw refuse('gives a wider class a right that a narrower one lacks');
}

/** What runs the files: an attachment for a device's folder, and a generation for the driver's. */
export interface AttributeServer {
  readonly generation: Generation;
  readonly id?: AttachmentId;
  readonly serving: boolean;
  readonly calls: WorkCount;
}

interface Live {
  readonly server: AttributeServer;
  /** Modes by name. */
  readonly files: Map<string, number>;
  /** Stored values that the server has yet to be given. */
  readonly owed: Map<string, string>;
}

export class AttributeSet {
  readonly #driver: DriverNode;
  readonly #binding: Binding | undefined;
  #live: Live | undefined;
  #listed = new Map<string, number>();
  /** Oldest first. */
  readonly #stored: Map<string, string>;

  constructor(driver: DriverNode, binding?: Binding) {
    this.#driver = driver;
    this.#binding = binding;
    this.#stored = binding?.saved.stored ?? new Map();
  }

  /** Modes by name. */
  get listed(): ReadonlyMap<string, number> {
    return this.#listed;
  }

  /** A new worker is about to run `init` or `probe`. Its predecessor has ended. */
  reset(server: AttributeServer, declared: readonly AttributeInfo[]): void {
    const files = new Map(declared.map(({ name, mode }) => [name, mode]));
    this.#live = { server, files, owed: new Map(this.#stored) };
  }

  /** Lists the live files. */
  publish(): void {
    this.#listed = new Map(this.#live?.files);
  }

  create(attribute: AttributeInfo): void {
    const { name, mode } = attribute;
    const { server, files } = this.#current;
    checkAttribute(attribute, this.#binding ? 'device' : 'driver');
    if (files.has(name) || this.#isTaken(name)) {
      throw new DriverError('EEXIST', `the file '${name}' already exists`);
    }
    if (files.size >= MAX_ATTRIBUTES) {
      throw new DriverError('ENOSPC', `a folder holds ${MAX_ATTRIBUTES} attributes at most`);
    }
    files.set(name, mode);
    // A recovery that keeps failing never publishes, and must not grow the list without end.
    if (server.serving && this.#listed.size < 2 * MAX_ATTRIBUTES) this.#listed.set(name, mode);
  }

  remove(name: string): void {
    const { server, files } = this.#current;
    files.delete(name);
    if (!server.serving) return;
    this.#stored.delete(name);
    this.#listed.delete(name);
  }

  show(name: string): Promise<string> {
    // Reading twice does no harm, so a death under it is hidden from the reader once.
    return this.#access(name, true, ({ server }) => server.generation.instance.show(name, server.id));
  }

  store(name: string, text: string): Promise<void> {
    return this.#access(name, false, async ({ server, files }) => {
      await server.generation.instance.store(name, text, server.id);
      // A write-only file is a command, not a setting: it is never replayed.
      if (!((files.get(name) ?? 0) & 0o444)) return;
      this.#stored.delete(name);
      this.#stored.set(name, text);
    });
  }

  /** Stores again, oldest first, each value that `generation` is owed and has a file for by now. */
  async replay(generation: Generation): Promise<void> {
    const { server, files, owed } = this.#current;
    for (const [name, text] of owed) {
      if (generation.dead) return;
      if (!files.has(name)) continue;
      owed.delete(name);
      try {
        await generation.instance.store(name, text, server.id, true);
      } catch (error) {
        // A value that kills the driver would kill every generation after it, so it is forgotten like a refused one.
        if (generation.dead && generation.fault?.callback !== 'store') return;
        this.#stored.delete(name);
        generation.log('warn', `'${name}' was not restored: ${messageOf(error)}`, this.#binding);
      }
    }
  }

  get #current(): Live {
    if (!this.#live) throw new DriverError('EAGAIN', 'the driver is still loading');
    return this.#live;
  }

  /** Whether the folder has an entry of that name which is not the driver's. */
  #isTaken(name: string): boolean {
    if (!this.#binding) return this.#driver.bus.devices.has(name);
    const { spec, busView, model, path } = this.#binding.device;
    const standard = { ...spec.bus?.type.attributes?.(busView), ...spec.attributes };
    return Object.hasOwn(standard, name) || model.devices.find(`${path}/${name}`) !== undefined;
  }

  #access<T>(name: string, mayRetry: boolean, run: (live: Live) => Promise<T>): Promise<T> {
    const driver = this.#driver;
    const { supervisor } = driver;
    return driver.gate.pass(this.#binding, `'${name}'`, async (admitted) => {
      if (!admitted) {
        const state = supervisor.stopped ? supervisor.state : 'going away';
        throw new DriverError('ENODEV', `'${name}': driver '${driver.name}' is ${state}`);
      }
      const live = this.#current;
      if (!live.files.has(name)) throw new DriverError('ENOENT', `the file '${name}' is gone`);
      try {
        return await driver.users.track(live.server.calls.track(run(live)));
      } catch (error) {
        const { fault } = live.server.generation;
        const comesBack = fault && !supervisor.stopped && driver.registered;
        if (!mayRetry || !comesBack || fault.callback === 'show') throw error;
        return this.#access(name, false, run);
      }
    });
  }
}
