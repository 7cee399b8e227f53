import { Rwsem } from '../../sync/index.ts';
import type { BusType } from './bus-type.ts';
import type { DeviceNode } from './device.ts';
import type { DriverNode } from './driver.ts';

export class BusNode {
  readonly type: BusType;
  readonly name: string;
  readonly lock = Rwsem.create();
  /** Both in registration order. */
  readonly devices = new Map<string, DeviceNode>();
  readonly drivers = new Map<string, DriverNode>();
  /** Names of drivers whose `init` is running: taken, though not registered yet. */
  readonly reservedNames = new Set<string>();
  autoprobe = true;
  /** How many callbacks wait for `lock`. */
  waitingCallbacks = 0;
  /** Calls that wait for a restart while a callback that holds `lock` may be waiting for them. */
  readonly heldUp = new Set<{ giveWay(): void }>();

  constructor(type: BusType) {
    this.type = type;
    this.name = type.name;
  }

  get path(): string {
    return `/bus/${this.name}`;
  }
}
