/** Which of a folder's drivers match a device, answered without a worker. */
import type { Fields } from '../base/device-types.ts';
import type { BusNode } from '../core/model/bus.ts';
import type { DeviceNode } from '../core/model/device.ts';
import { isIndexed } from '../core/model/matcher.ts';
import { AliasIndex } from '../match/index.ts';
import type { DriverRecord } from './index-file.ts';
import type { AliasedDriver } from './scan.ts';

export type Listed = DriverRecord | AliasedDriver;

interface BusDrivers {
  /** A module in it is a place in the catalog's list. */
  readonly index: AliasIndex;
  readonly tables: ReadonlyMap<number, { name: string; idTable: readonly Fields[] | undefined }>;
}

export class Catalog {
  readonly #drivers: readonly Listed[];
  readonly #refuse: (driver: Listed, error: unknown) => void;
  /** Made for the first device of each bus, since a host may register a bus at any time. */
  readonly #buses = new Map<BusNode, Promise<BusDrivers>>();

  /** `refuse` is told of a driver whose table its bus cannot read. */
  constructor(drivers: readonly Listed[], refuse: (driver: Listed, error: unknown) => void) {
    this.#drivers = drivers;
    this.#refuse = refuse;
  }

  /** The drivers that match `device`, in the folder's order. */
  async driversFor(device: DeviceNode): Promise<Listed[]> {
    const { bus, modalias } = device.spec;
    if (!bus) return [];
    if (!this.#buses.has(bus)) this.#buses.set(bus, this.#gather(bus));
    // SAFETY: it was set just above.
    const { index, tables } = await this.#buses.get(bus)!;
    const places = new Set(modalias ? index.lookup(modalias).map(Number) : []);
    if (!isIndexed(device)) for (const place of tables.keys()) places.add(place);
    return [...places]
      .sort((a, b) => a - b)
      .flatMap((place) => {
        // SAFETY: only places in the list were indexed.
        const driver = this.#drivers[place]!;
        const table = tables.get(place);
        if (!table) return [driver];
        if (device.override !== undefined) return device.override === table.name ? [driver] : [];
        try {
          // An alias may be wider than its entry: as in the core, the bus has the last word.
          return !bus.type.match || bus.type.match(device.busView, table) ? [driver] : [];
        } catch (error) {
          this.#refuse(driver, error);
          return [];
        }
      });
  }

  async #gather({ name: busName, type }: BusNode): Promise<BusDrivers> {
    const index = AliasIndex.create();
    const tables = new Map<number, { name: string; idTable: readonly Fields[] | undefined }>();
    for (const [place, driver] of this.#drivers.entries()) {
      try {
        if ('patterns' in driver) {
          await index.add(String(place), driver.patterns);
        } else if (driver.bus === busName) {
          const table = { name: driver.name, idTable: driver.idTable?.map((id) => type.parseId?.(id) ?? id) };
          await index.add(String(place), type.aliases?.(table) ?? []);
          tables.set(place, table);
        }
      } catch (error) {
        this.#refuse(driver, error);
      }
    }
    return { index, tables };
  }
}
