/** `drivercore`: what a host program imports. */
// First, as it tells a host that has bundled drivercore what to change.
import './base/worker-file.ts';

export type { Autoload } from './autoload/index.ts';
export type { Resource, SleepState } from './base/device-types.ts';
export { DriverError } from './base/errors.ts';
export type {
  Bus,
  CoreEvents,
  Device,
  DeviceEvent,
  DeviceSpec,
  Driver,
  DriverState,
  DriverStats,
  Fault,
  LogRecord,
  RestartPolicy,
  RetryPolicy,
  Uevent,
  UnboundReason,
} from './core/api.ts';
export type { BusDevice, BusDriver, BusType } from './core/model/bus-type.ts';
export type { FaultKind, Isolation } from './core/driver-interface.ts';
export type { Permissions } from './isolation/options.ts';
export type { AutoloadSpec, Core, CoreOptions, DriverOptions, Source } from './runtime/api.ts';
export { createCore } from './runtime/index.ts';
export type { SourceSpec } from './sources/index.ts';
export type { Sysfs } from './sysfs/api.ts';
