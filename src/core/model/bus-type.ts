import type { Fields, Resource } from '../../base/device-types.ts';

/** A device as its bus sees it: its name, its resources and the bus's own ID fields. */
export type BusDevice<DeviceFields = Fields> = DeviceFields & {
  readonly name: string;
  readonly resources: readonly Resource[];
};

/** A driver as its bus sees it. */
export interface BusDriver<Id = Fields> {
  readonly name: string;
  readonly idTable?: readonly Id[] | undefined;
}

/** The `new_id` and `remove_id` files of a bus's drivers. A refused write throws a `DriverError`. */
export interface DynamicIds<Id = Fields> {
  /** The list of dynamic IDs, oldest first, after `text` is written to `new_id`. */
  add(text: string, dynamic: readonly Id[], driver: BusDriver<Id>): Id[];
  /** The list after `text` is written to `remove_id`. */
  remove(text: string, dynamic: readonly Id[]): Id[];
  /** What both files read as. Without it they are write-only. */
  show?(dynamic: readonly Id[]): string;
}

/** A kind of bus. All of it runs on the main thread, and only `name` is required. */
export interface BusType<DeviceFields = Fields, Id = Fields> {
  readonly name: string;
  /** Callbacks hold the bus's rwsem exclusively, so one runs at a time. */
  readonly serial?: boolean;
  /** The table entry that matches, or a boolean. Without it every driver matches every device. */
  match?(device: BusDevice<DeviceFields>, driver: BusDriver<Id>): Id | boolean | undefined;
  modalias?(device: BusDevice<DeviceFields>): string | undefined;
  /** Patterns that cover the modalias of every device that `match` accepts for the driver, and maybe more. */
  aliases?(driver: BusDriver<Id>): string[];
  /**
   * Checks a new device's ID fields and fills in defaults. It throws to refuse them. `ancestorIds` gives the
   * ID fields of the nearest device above it on a bus.
   */
  parseDevice?(fields: Fields, name: string, ancestorIds: (bus: string) => Fields | undefined): DeviceFields;
  /** Checks one entry of a driver's table. It throws to refuse the driver. */
  parseId?(entry: Fields): Id;
  /** The bus's own uevent keys, without `MODALIAS`. */
  uevent?(device: BusDevice<DeviceFields>): Record<string, string>;
  /** The bus's standard read-only files in a device's folder, without `modalias`. */
  attributes?(device: BusDevice<DeviceFields>): Record<string, string | Uint8Array>;
  /** The folder under `/devices` of a device without a parent. */
  rootFolder?(device: BusDevice<DeviceFields>): string | undefined;
  readonly dynamicIds?: DynamicIds<Id>;
}
