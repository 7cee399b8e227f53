import type { Fields } from '../../base/device-types.ts';
import { messageOf } from '../../base/errors.ts';
import { AliasIndex } from '../../match/index.ts';
import type { DeviceNode } from './device.ts';
import type { DriverNode } from './driver.ts';

/** Finds candidate drivers through the alias index. The core is its one writer. */
export class Matcher {
  readonly index = AliasIndex.create();
  /** By the driver's id, which is its module name in the index. */
  readonly #indexed = new Map<string, { driver: DriverNode; patterns: Set<string> }>();

  /**
   * Makes the index cover `idTable` for `driver`. Await it before the table takes effect. Patterns leave only
   * with their driver: the index may find too many, as the bus has the last word.
   */
  async cover(driver: DriverNode, idTable: readonly Fields[] | undefined): Promise<void> {
    const key = String(driver.id);
    const entry = this.#indexed.get(key) ?? { driver, patterns: new Set() };
    const aliases = driver.bus.type.aliases?.({ name: driver.name, idTable }) ?? [];
    const fresh = aliases.filter((pattern) => !entry.patterns.has(pattern));
    if (fresh.length === 0) return;
    this.#indexed.set(key, entry);
    await this.index.add(key, fresh);
    for (const pattern of fresh) entry.patterns.add(pattern);
  }

  async forget(driver: DriverNode): Promise<void> {
    if (this.#indexed.delete(String(driver.id))) await this.index.remove(String(driver.id));
  }

  /** The registered drivers among an answer of the index, in registration order. */
  driversOf(modules: readonly string[]): DriverNode[] {
    return inRegistrationOrder(modules.flatMap((key) => this.#indexed.get(key)?.driver ?? []));
  }

  /** A superset of the drivers that match `device`, in registration order. */
  candidates(device: DeviceNode): DriverNode[] {
    const { bus, modalias } = device.spec;
    if (!bus) return [];
    if (!isIndexed(device) || !modalias) return inRegistrationOrder(bus.drivers.values());
    return this.driversOf(this.index.lookup(modalias)).filter((driver) => driver.bus === bus);
  }
}

/** Whether the aliases of drivers say which may match `device`. The index refuses a stray bracket. */
export function isIndexed({ spec: { bus, modalias }, override }: DeviceNode): boolean {
  return Boolean(bus?.type.aliases && override === undefined && modalias && !/[[\]]/.test(modalias));
}

export function inRegistrationOrder(drivers: Iterable<DriverNode>): DriverNode[] {
  return [...drivers].filter((driver) => driver.registered).sort((a, b) => a.rank - b.rank);
}

/** The ID that `driver` would probe `device` with, or `undefined` when they do not match. */
export function matchId(device: DeviceNode, driver: DriverNode): Fields | undefined {
  const { override } = device;
  if (device.spec.bus !== driver.bus || (override !== undefined && override !== driver.name))
    return undefined;
  const hit = askBus(device, driver);
  if (!hit && override === undefined) return undefined;
  const id = typeof hit === 'object' ? hit : {};
  return { ...id, driverData: id.driverData ?? 0 };
}

function askBus(device: DeviceNode, driver: DriverNode): Fields | boolean | undefined {
  const { type } = driver.bus;
  const { name, dynamicIds, idTable } = driver;
  try {
    if (!type.match) return true;
    const dynamic = dynamicIds.length > 0 && type.match(device.busView, { name, idTable: dynamicIds });
    return dynamic || type.match(device.busView, { name, idTable });
  } catch (error) {
    device.model.log(
      'error',
      `the match rule of bus '${type.name}' threw: ${messageOf(error)}`,
      driver,
      device,
    );
    return false;
  }
}
