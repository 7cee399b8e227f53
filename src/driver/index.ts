/** `drivercore/driver`: all that a driver imports. Every worker loads it, so it stays small. */
import type { Fields, PciId, PlatformId, TtyId, UsbId } from '../base/device-types.ts';
import type {
  BoundDevice,
  DriverAttribute,
  DriverDefinition,
  GenericDevice,
  Ops,
  PciDevice,
  PlatformDevice,
  TtyDevice,
  UsbDevice,
} from './types.ts';

export type {
  ChildSpec,
  PciId,
  PlatformId,
  Resource,
  SleepState,
  TtyId,
  UsbId,
} from '../base/device-types.ts';
export { errno } from '../base/errno.ts';
export { DriverError } from '../base/errors.ts';
export type { DmaBuffer, IrqHandler, Registers } from './hardware.ts';
export type {
  BoundDevice,
  ChildDevice,
  DeviceAttribute,
  DriverAttribute,
  DriverContext,
  DriverDefinition,
  GenericDevice,
  Logger,
  PciDevice,
  PlatformDevice,
  Supplier,
  TtyDevice,
  UsbDevice,
} from './types.ts';

/** The second form of `ops` gives an op's `dev` its type; the first keeps the op's own for callers. */
type Written<Dev, Id, DriverOps> = DriverDefinition<Dev, Id, DriverOps> & { readonly ops?: Ops<Dev> };

/** A driver for any bus, a host's own included. */
export function defineDriver<Dev extends BoundDevice<unknown, unknown> = GenericDevice, DriverOps = object>(
  definition: Written<Dev, Fields, DriverOps>,
): DriverDefinition<Dev, Fields, DriverOps> {
  return definition;
}

function driverFor<Base, Default extends Base, Id>(bus: string) {
  return <Dev extends Base = Default, DriverOps = object>(
    definition: Omit<DriverDefinition<Dev, Id, DriverOps>, 'bus'> & { readonly ops?: Ops<Dev> },
  ): DriverDefinition<Dev, Id, DriverOps> => Object.assign(definition, { bus });
}

export const definePciDriver = driverFor<PciDevice<unknown, unknown>, PciDevice, PciId>('pci');
export const defineUsbDriver = driverFor<UsbDevice<unknown, unknown>, UsbDevice, UsbId>('usb');
export const defineTtyDriver = driverFor<TtyDevice<unknown, unknown>, TtyDevice, TtyId>('tty');
export const definePlatformDriver = driverFor<PlatformDevice<unknown, unknown>, PlatformDevice, PlatformId>(
  'platform',
);

/** Declares a driver attribute, for `attributes` or `createFile`. */
export function driverAttr(attribute: DriverAttribute): DriverAttribute;
export function driverAttr(
  mode: number,
  show?: DriverAttribute['show'],
  store?: DriverAttribute['store'],
): DriverAttribute;
export function driverAttr(
  mode: number | DriverAttribute,
  show?: DriverAttribute['show'],
  store?: DriverAttribute['store'],
): DriverAttribute {
  return typeof mode === 'number' ? { mode, ...(show && { show }), ...(store && { store }) } : mode;
}
