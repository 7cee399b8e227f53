/** A core's devices and drivers as plain data: what `run --json` and `ctl --json` print. */
import type { Fields } from '../base/device-types.ts';
import type { Device, Driver, DriverState, DriverStats, Fault, UnboundReason } from '../core/api.ts';
import type { Isolation } from '../core/driver-interface.ts';
import type { Core } from '../runtime/api.ts';

export interface DeviceSummary {
  readonly name: string;
  readonly bus: string | null;
  readonly parent: string | null;
  readonly modalias: string | null;
  readonly driver: string | null;
  readonly subsystem: string | null;
  readonly path: string;
  /** Names are unique only within a bus; paths are unique. */
  readonly parentPath: string | null;
  readonly ids: Fields;
  readonly whyUnbound: UnboundReason | null;
}

export interface DriverSummary {
  readonly name: string;
  readonly bus: string;
  readonly state: DriverState;
  readonly isolation: Isolation;
}

export interface DriverStatus extends DriverSummary, DriverStats {
  readonly devices: readonly string[];
  readonly lastFault: Fault | null;
}

export interface Tree {
  readonly devices: readonly DeviceSummary[];
  readonly drivers: readonly DriverSummary[];
}

export function deviceSummary(device: Device): DeviceSummary {
  return {
    name: device.name,
    bus: device.bus,
    parent: device.parent?.name ?? null,
    modalias: device.modalias,
    driver: device.driver?.name ?? null,
    subsystem: device.subsystem,
    path: device.path,
    parentPath: device.parent?.path ?? null,
    ids: device.ids,
    whyUnbound: device.whyUnbound,
  };
}

export function driverSummary({ name, bus, state, isolation }: Driver): DriverSummary {
  return { name, bus, state, isolation };
}

export function driverStatus(driver: Driver): DriverStatus {
  return {
    ...driverSummary(driver),
    devices: driver.devices.map((device) => device.name),
    ...driver.stats,
    lastFault: driver.lastFault,
  };
}

export function treeOf(core: Core): Tree {
  return { devices: core.devices.map(deviceSummary), drivers: core.drivers.map(driverSummary) };
}
