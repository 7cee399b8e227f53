/** A device as Linux's sysfs shows it, live or recorded, and the spec that it becomes here. */
import { posix } from 'node:path';
import type { Fields, Resource } from '../base/device-types.ts';
import { InputError } from '../base/errors.ts';
import type { DeviceSpec } from '../core/api.ts';
import { quoted } from '../input/shape.ts';

export interface LinuxDevice {
  /** Its folder, without `/sys`. */
  readonly devpath: string;
  readonly subsystem: string;
  /** Its uevent keys. */
  readonly properties: ReadonlyMap<string, string>;
  readonly attributes: ReadonlyMap<string, string | Uint8Array>;
}

/** The recorded or running kernel's own binding state, which is not ours. */
const KERNEL_FILES = new Set(['driver', 'driver_override', 'subsystem', 'uevent', 'modalias']);

const IORESOURCE_IO = 0x100;
const IORESOURCE_MEM = 0x200;

/** The nearest of `devices` whose folder holds that of `device`. */
export function parentOf<Known>(devpath: string, devices: ReadonlyMap<string, Known>): Known | undefined {
  for (let end = devpath.lastIndexOf('/'); end > 0; end = devpath.lastIndexOf('/', end - 1)) {
    const found = devices.get(devpath.slice(0, end));
    if (found) return found;
  }
  return undefined;
}

/** An order in which a parent comes before its children. */
export function byDevpath(a: { devpath: string }, b: { devpath: string }): number {
  return Number(a.devpath > b.devpath) - Number(a.devpath < b.devpath);
}

function textOf({ attributes }: LinuxDevice, name: string): string | undefined {
  const value = attributes.get(name);
  return typeof value === 'string' ? value.trim() : undefined;
}

/** Where an ID is found: its attribute and its width in digits, and else a part of a uevent key. */
type IdPlace = readonly [attribute: string, digits: number, property?: string, part?: number];

const DECIMAL_PROPERTIES = new Set(['TYPE', 'INTERFACE']);

function idAt(
  device: LinuxDevice,
  [attribute, digits, property = '', part = 0]: IdPlace,
): number | undefined {
  const own = textOf(device, attribute);
  const text = own ?? device.properties.get(property)?.split(/[:/]/)[part];
  if (text === undefined) return undefined;
  const decimal = own === undefined && DECIMAL_PROPERTIES.has(property);
  const value = Number(decimal || text.startsWith('0x') ? text : `0x${text}`);
  if (/^\w+$/.test(text) && Number.isInteger(value) && value < 16 ** digits) return value;
  throw new InputError(`${own === undefined ? property : attribute} holds ${quoted(text)}, which is no ID`);
}

const PCI_IDS = {
  vendor: ['vendor', 4, 'PCI_ID', 0],
  device: ['device', 4, 'PCI_ID', 1],
  subvendor: ['subsystem_vendor', 4, 'PCI_SUBSYS_ID', 0],
  subdevice: ['subsystem_device', 4, 'PCI_SUBSYS_ID', 1],
  class: ['class', 6, 'PCI_CLASS'],
  revision: ['revision', 2],
} satisfies Record<string, IdPlace>;

const USB_IDS = {
  idVendor: ['idVendor', 4, 'PRODUCT', 0],
  idProduct: ['idProduct', 4, 'PRODUCT', 1],
  bcdDevice: ['bcdDevice', 4, 'PRODUCT', 2],
  bDeviceClass: ['bDeviceClass', 2, 'TYPE', 0],
  bDeviceSubClass: ['bDeviceSubClass', 2, 'TYPE', 1],
  bDeviceProtocol: ['bDeviceProtocol', 2, 'TYPE', 2],
} satisfies Record<string, IdPlace>;

const INTERFACE_IDS = {
  bInterfaceClass: ['bInterfaceClass', 2, 'INTERFACE', 0],
  bInterfaceSubClass: ['bInterfaceSubClass', 2, 'INTERFACE', 1],
  bInterfaceProtocol: ['bInterfaceProtocol', 2, 'INTERFACE', 2],
  bInterfaceNumber: ['bInterfaceNumber', 2],
} satisfies Record<string, IdPlace>;

/** The attributes from which IDs are read. */
export const ID_ATTRIBUTES = {
  pci: Object.values(PCI_IDS).map(([attribute]) => attribute),
  usb: Object.values({ ...USB_IDS, ...INTERFACE_IDS }).map(([attribute]) => attribute),
};

function idsAt(device: LinuxDevice, places: Record<string, IdPlace>): Fields {
  const found = Object.entries(places).map(([key, place]) => [key, idAt(device, place)] as const);
  return Object.fromEntries(found.filter(([, value]) => value !== undefined));
}

const PCI_ALIAS =
  /^pci:v0000(?<vendor>\w{4})d0000(?<device>\w{4})sv0000(?<subvendor>\w{4})sd0000(?<subdevice>\w{4})bc(?<class>\w\wsc\w\wi\w\w)$/;
const USB_ALIAS = new RegExp(
  '^usb:v(?<idVendor>\\w{4})p(?<idProduct>\\w{4})d(?<bcdDevice>\\w{4})' +
    'dc(?<bDeviceClass>\\w\\w)dsc(?<bDeviceSubClass>\\w\\w)dp(?<bDeviceProtocol>\\w\\w)' +
    'ic(?<bInterfaceClass>\\w\\w)isc(?<bInterfaceSubClass>\\w\\w)ip(?<bInterfaceProtocol>\\w\\w)' +
    '(?:in(?<bInterfaceNumber>\\w\\w))?$',
);

/** The last resort, for a recording that was cut down to its modalias. */
function idsInAlias(device: LinuxDevice, form: RegExp): Fields {
  const parts = Object.entries<string | undefined>(form.exec(modaliasOf(device) ?? '')?.groups ?? {});
  const ids = parts.map(([key, text = '']) => [key, Number(`0x${text.replace(/sc|i/g, '')}`)] as const);
  return Object.fromEntries(ids.filter(([, id]) => Number.isInteger(id)));
}

function requiring(keys: string[], fields: Fields): Fields {
  const missing = keys.find((key) => fields[key] === undefined);
  if (missing) throw new InputError(`its '${missing}' is missing or unreadable`);
  return fields;
}

function pciResources(device: LinuxDevice): Resource[] {
  const bars = (textOf(device, 'resource') ?? '').split('\n', 6).flatMap((line, index): Resource[] => {
    const [start = 0, end = 0, flags = 0] = line.split(' ').map(Number);
    if (
      !(flags & (IORESOURCE_IO | IORESOURCE_MEM)) ||
      !Number.isSafeInteger(end) ||
      !(start >= 0 && start <= end)
    )
      return [];
    return [{ type: flags & IORESOURCE_IO ? 'io' : 'mem', index, start, end }];
  });
  const irq = Number(textOf(device, 'irq'));
  return Number.isSafeInteger(irq) && irq > 0 ? [...bars, { type: 'irq', start: irq }] : bars;
}

function pciFields(device: LinuxDevice): Fields {
  // Older kernels have no `revision` file.
  const config = device.attributes.get('config');
  const revision = config instanceof Uint8Array ? (config[8] ?? 0) : 0;
  return requiring(['vendor', 'device', 'class'], {
    revision,
    ...idsInAlias(device, PCI_ALIAS),
    ...idsAt(device, PCI_IDS),
    resources: pciResources(device),
  });
}

function compatibleOf(device: LinuxDevice): string[] {
  const fromTree = [...device.properties].filter(([key]) => /^OF_COMPATIBLE_\d+$/.test(key));
  // udev sorts the keys as text, which puts the tenth before the second.
  fromTree.sort(([a], [b]) => a.length - b.length || (a < b ? -1 : 1));
  const fromAcpi = /^acpi:(.*)/.exec(modaliasOf(device) ?? '')?.[1]?.split(':');
  return (fromAcpi ?? fromTree.map(([, value]) => value)).filter(Boolean);
}

function modaliasOf(device: LinuxDevice): string | undefined {
  return device.properties.get('MODALIAS') || textOf(device, 'modalias');
}

function usbFields(device: LinuxDevice, all: ReadonlyMap<string, LinuxDevice>): Fields {
  const fields = { ...idsInAlias(device, USB_ALIAS), ...idsAt(device, { ...USB_IDS, ...INTERFACE_IDS }) };
  // The bus gives an interface the IDs of its device.
  const inherits = fields.bInterfaceClass !== undefined && parentOf(device.devpath, all)?.subsystem === 'usb';
  return inherits ? fields : requiring(['idVendor', 'idProduct'], fields);
}

/** The spec of `device`, one of `all`. It throws an `InputError` that does not name the device. */
export function specOf(device: LinuxDevice, all: ReadonlyMap<string, LinuxDevice>): DeviceSpec {
  const { devpath, subsystem } = device;
  const name = posix.basename(devpath);
  const parent = parentOf(devpath, all)?.devpath;
  const node = device.properties.get('DEVNAME') ?? (subsystem === 'tty' ? name.replaceAll('!', '/') : '');
  const devnode = node && posix.resolve('/dev', node);
  const attributes = Object.fromEntries([...device.attributes].filter(([file]) => !KERNEL_FILES.has(file)));
  const basics = { name, devpath, attributes, ...(parent && { parent }), ...(devnode && { devnode }) };
  switch (subsystem) {
    case 'pci':
      return { bus: 'pci', ...basics, ...pciFields(device) };
    case 'usb':
      return { bus: 'usb', ...basics, ...usbFields(device, all) };
    case 'platform':
      return { bus: 'platform', ...basics, compatible: compatibleOf(device) };
    case 'tty': {
      // A port that was merely found may be a console: drivers should open it only when told to.
      const platformData = { discovered: true };
      return { bus: 'tty', ...basics, platformData, path: devnode || `/dev/${name}` };
    }
    default: {
      const modalias = modaliasOf(device);
      return { bus: null, ...basics, subsystem, ...(modalias && { modalias }) };
    }
  }
}
