/** What both a host and a driver know of devices: each bus's ID fields and ID table entries. */

export interface Resource {
  readonly type: 'mem' | 'io' | 'irq' | 'dma';
  readonly start: number;
  /** Inclusive, as in Linux; `start` when omitted. */
  readonly end?: number;
  readonly name?: string;
  /** Which BAR of a PCI device this is. */
  readonly index?: number;
}

export interface PciFields {
  readonly vendor: number;
  readonly device: number;
  readonly subvendor: number;
  readonly subdevice: number;
  /** Base class, subclass and programming interface: 24 bits. */
  readonly class: number;
  readonly revision: number;
}

export interface PciId<Data = unknown> {
  readonly vendor?: number;
  readonly device?: number;
  readonly subvendor?: number;
  readonly subdevice?: number;
  readonly class?: number;
  /** All 24 bits when only `class` is given. */
  readonly classMask?: number;
  readonly driverData?: Data;
}

/** An interface has the `bInterface…` fields as well as its device's; a whole device has none of them. */
export interface UsbFields {
  readonly idVendor: number;
  readonly idProduct: number;
  readonly bcdDevice: number;
  readonly bDeviceClass: number;
  readonly bDeviceSubClass: number;
  readonly bDeviceProtocol: number;
  readonly bInterfaceClass?: number;
  readonly bInterfaceSubClass?: number;
  readonly bInterfaceProtocol?: number;
  readonly bInterfaceNumber?: number;
}

export interface UsbId<Data = unknown> extends Partial<Omit<UsbFields, 'bcdDevice'>> {
  readonly bcdDeviceLo?: number;
  readonly bcdDeviceHi?: number;
  /** What the entry binds: an interface (the default) or a whole device. */
  readonly devtype?: 'usb_interface' | 'usb_device';
  readonly driverData?: Data;
}

export interface PlatformFields {
  /** Most specific first. */
  readonly compatible: readonly string[];
}

export interface PlatformId<Data = unknown> {
  readonly compatible?: string;
  readonly name?: string;
  readonly driverData?: Data;
}

export interface TtyFields {
  /** The port's device node. */
  readonly path: string;
  /** Of the USB device that the port belongs to, if any. */
  readonly idVendor?: number;
  readonly idProduct?: number;
}

export interface TtyId<Data = unknown> extends Partial<TtyFields> {
  readonly driverData?: Data;
}

/** The ID fields of a device, or an ID table entry, on any bus. */
export type Fields = Readonly<Record<string, unknown>>;

/** The bus of a new device and its ID fields; those omitted are 0 or empty. */
export type BusIdentity =
  | ({ readonly bus: 'pci' } & Pick<PciFields, 'vendor' | 'device'> & Partial<PciFields>)
  | ({ readonly bus: 'usb' } & Pick<UsbFields, 'idVendor' | 'idProduct'> & Partial<UsbFields>)
  | { readonly bus: 'platform'; readonly compatible?: string | readonly string[] }
  | ({ readonly bus: 'tty' } & Partial<TtyFields>)
  | ({ readonly bus: string } & Fields);

/** The parts of a device's description that are plain data on every bus. */
export interface DeviceBasics {
  readonly name: string;
  readonly resources?: readonly Resource[];
  readonly platformData?: Fields;
}

/** What a driver gives to `addChild`. */
export type ChildSpec = BusIdentity & DeviceBasics & { readonly suppliers?: readonly string[] };

export interface SleepState {
  readonly event: 'suspend' | 'freeze' | 'hibernate';
}

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** A driver's ops as their caller sees them: without the device argument, and always async. */
export type RemoteOps<Definition> = Definition extends { readonly ops?: infer Ops }
  ? {
      readonly [Name in keyof NonNullable<Ops>]: NonNullable<Ops>[Name] extends (
        device: never,
        ...args: infer Args
      ) => infer Result
        ? (...args: Args) => Promise<Awaited<Result>>
        : never;
    }
  : never;

/** The ops of a driver whose type the caller does not name. */
export interface UntypedDriver {
  readonly ops: Readonly<Record<string, (device: never, ...args: unknown[]) => unknown>>;
}
