/** A core with the board on it, in which the devices under test are bound only when a step says so. */
import { codeOf, DriverError, InputError, messageOf } from '../../base/errors.ts';
import type { Device, Driver } from '../../core/api.ts';
import type { DriverModule, Manifest } from '../../core/driver-interface.ts';
import type { Core, DriverOptions, Source } from '../../runtime/api.ts';
import { createRuntime } from '../../runtime/index.ts';
import {
  isCustomBus,
  stubDevicesFor,
  matcherOf,
  simulatedPair,
  type DriverUnderTest,
} from '../plan/driver-under-test.ts';

/** No driver has this name, so a device that is overridden to it stays unbound. */
const NOBODY = '(crashtest)';
const DEFERRALS = 4;

/** A driver under test whose manifest has been read, and whose devices have been chosen. */
export interface Setup extends DriverUnderTest {
  readonly manifest: Manifest;
  readonly hardware: 'board' | 'simulated' | 'stub';
}

export function setUp(dut: DriverUnderTest, manifest: Manifest): Setup {
  const read = { ...manifest, idTable: matcherOf(manifest, dut.module).idTable };
  if (dut.sources.length + dut.devices.length > 0) return { ...dut, manifest, hardware: 'board' };
  const pair = simulatedPair(read);
  if (pair) return { ...dut, manifest, hardware: 'simulated', sources: [pair] };
  return { ...dut, manifest, hardware: 'stub', devices: stubDevicesFor(read) };
}

export class Fixture {
  readonly core: Core;
  /** The names of the devices that the driver matches. */
  targets: readonly string[] = [];
  readonly #setup: Setup;
  readonly #sources: { source: Source; readonly names: readonly string[] }[] = [];
  #next: DriverModule | undefined;

  private constructor(setup: Setup) {
    this.#setup = setup;
    // SAFETY: `load` sets `#next` just before the runtime opens the module.
    this.core = createRuntime({ openModule: async () => this.#next! });
  }

  static async open(setup: Setup): Promise<Fixture> {
    const fixture = new Fixture(setup);
    try {
      await fixture.#bringUp();
      return fixture;
    } catch (cause) {
      await fixture.core.close();
      throw new InputError(messageOf(cause), { cause });
    }
  }

  async #bringUp(): Promise<void> {
    const { core } = this;
    const { manifest, module, sources, devices, others } = this.#setup;
    const { idTable, matches } = matcherOf(manifest, module);
    if (isCustomBus(manifest.bus)) {
      const match = (device: object) =>
        idTable?.find((id) =>
          Object.keys(id).every(
            (key) => ['driverData', 'name'].includes(key) || id[key] === Reflect.get(device, key),
          ),
        ) ?? true;
      core.registerBus({ name: manifest.bus, match });
    }
    for (const spec of sources) {
      const source = await core.addSource(spec);
      this.#sources.push({ source, names: source.devices.map(({ name }) => name) });
    }
    for (const spec of devices) await core.addDevice(spec);
    const holdBack = async () => {
      const matched = core
        .bus(manifest.bus)
        .devices.filter(
          ({ ids, name, resources, driver }) => !driver && matches({ ...ids, name, resources }),
        );
      this.targets = matched.map(({ name }) => name);
      for (const device of matched) await this.#override(device, NOBODY);
    };
    await holdBack();
    for (const { code, options } of others) await this.load(code, options);
    await core.settle();
    // The other drivers may have added children for this one.
    if (others.length > 0) await holdBack();
  }

  /** Loads a driver. Later trials reuse `code`, so the core gets a wrapper that it cannot dispose of. */
  load(code: Pick<DriverModule, 'start' | 'files'>, options: DriverOptions): Promise<Driver> {
    const kept: DriverModule = {
      files: code.files,
      start: (services) => code.start(services),
      reread: async () => kept,
      dispose() {},
    };
    this.#next = kept;
    // A retry would bind a device behind the back of the trial's steps.
    return this.core.loadDriver(this.#setup.module, { ...options, retry: false });
  }

  get driverFolder(): string {
    const { bus, name } = this.#setup.manifest;
    return `/bus/${bus}/drivers/${name}`;
  }

  /** The device under test with this index, while it is registered. */
  device(index: number): Device | undefined {
    return this.core.bus(this.#setup.manifest.bus).devices.find(({ name }) => name === this.targets[index]);
  }

  isBound(index: number): boolean {
    return this.device(index)?.driver?.name === this.#setup.manifest.name;
  }

  #override(device: Device, name: string): Promise<void> {
    return this.core.sysfs.write(`${device.path}/driver_override`, name);
  }

  /** Whether `replug` can bring the device back: true of the board's own, and not of a child that a driver added. */
  isReplaceable(index: number): boolean {
    const name = this.targets[index] ?? '';
    return (
      this.#setup.devices.some((it) => it.name === name) ||
      this.#sources.some(({ names }) => names.includes(name))
    );
  }

  /** Brings a removed device back, unbound. Gives `undefined` if that fails, as when the device's source is in use. */
  async replug(index: number): Promise<Device | undefined> {
    if (this.device(index)) return this.device(index);
    const { core } = this;
    const { devices, sources, manifest } = this.#setup;
    const name = this.targets[index] ?? '';
    const spec = devices.find((it) => it.name === name && it.bus === manifest.bus);
    const from = this.#sources.findIndex(({ names }) => names.includes(name));
    const [opened, sourceSpec] = [this.#sources[from], sources[from]];
    const autoprobe = (on: string) => core.sysfs.write(`/bus/${manifest.bus}/drivers_autoprobe`, on);
    let added: readonly Device[] = [];
    await autoprobe('0');
    try {
      if (spec) added = [await core.addDevice(spec)];
      else if (opened && sourceSpec && !opened.source.devices.some(({ driver }) => driver)) {
        await opened.source.close();
        added = (opened.source = await core.addSource(sourceSpec)).devices;
      }
      for (const device of added)
        if (this.targets.includes(device.name)) await this.#override(device, NOBODY);
    } catch {
      // The device's parent has gone too.
    }
    await autoprobe('1');
    return this.device(index);
  }

  /** Rejects with the probe's error. A probe that defers is tried again, as the core would. */
  async bind(device: Device): Promise<void> {
    await this.#override(device, this.#setup.manifest.name);
    for (let tries = 1; ; tries++) {
      try {
        return await this.core.sysfs.write(`${this.driverFolder}/bind`, device.name);
      } catch (error) {
        const deferred = error instanceof DriverError && codeOf(error.cause) === 'EPROBE_DEFER';
        if (!deferred || tries === DEFERRALS) throw error;
      }
    }
  }

  unbind(device: Device): Promise<void> {
    return this.core.sysfs.write(`${this.driverFolder}/unbind`, device.name);
  }
}
