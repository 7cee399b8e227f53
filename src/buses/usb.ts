import * as v from 'valibot';
import type { Fields, UsbFields, UsbId } from '../base/device-types.ts';
import { DriverError } from '../base/errors.ts';
import type { BusType, DynamicIds } from '../core/model/bus-type.ts';
import { checkShape } from '../input/shape.ts';
import { aliasField, allows, driverData, hex, hexId, scanHex, withoutUndefined } from './ids.ts';

const VENDOR_SPECIFIC = 0xff;
const DEVICE_CLASS_KEYS = ['bDeviceClass', 'bDeviceSubClass', 'bDeviceProtocol'] as const;
const INTERFACE_CLASS_KEYS = ['bInterfaceClass', 'bInterfaceSubClass', 'bInterfaceProtocol'] as const;
const INTERFACE_KEYS = [...INTERFACE_CLASS_KEYS, 'bInterfaceNumber'] as const;
const DEVICE_KEYS = ['idVendor', 'idProduct', 'bcdDevice', ...DEVICE_CLASS_KEYS] as const;
const EXACT_KEYS = ['idVendor', 'idProduct', ...DEVICE_CLASS_KEYS, ...INTERFACE_KEYS] as const;

export const usbFields = v.strictObject({
  idVendor: hexId(4),
  idProduct: hexId(4),
  bcdDevice: v.optional(hexId(4), 0),
  ...v.entriesFromList(DEVICE_CLASS_KEYS, v.optional(hexId(2), 0)),
  ...v.entriesFromList(INTERFACE_KEYS, v.optional(hexId(2))),
});

type InterfaceFields = { readonly [Key in (typeof INTERFACE_KEYS)[number]]?: unknown };

function hasInterfaceField(fields: InterfaceFields): boolean {
  return INTERFACE_KEYS.some((key) => fields[key] !== undefined);
}

const usbId = v.pipe(
  v.strictObject({
    ...v.entriesFromList(['idVendor', 'idProduct', 'bcdDeviceLo', 'bcdDeviceHi'], v.optional(hexId(4))),
    ...v.entriesFromList([...DEVICE_CLASS_KEYS, ...INTERFACE_KEYS], v.optional(hexId(2))),
    devtype: v.optional(v.picklist(['usb_interface', 'usb_device'])),
    driverData,
  }),
  v.forward(
    v.check((id) => (id.bcdDeviceLo ?? 0) <= (id.bcdDeviceHi ?? 0xffff), "must not be above 'bcdDeviceHi'"),
    ['bcdDeviceLo'],
  ),
  v.forward(
    v.check(
      (id) => id.devtype !== 'usb_device' || !hasInterfaceField(id),
      "cannot be 'usb_device' in an entry that has an interface's fields",
    ),
    ['devtype'],
  ),
);

function devtypeOf(device: UsbFields): 'usb_interface' | 'usb_device' {
  return device.bInterfaceClass === undefined ? 'usb_device' : 'usb_interface';
}

function matches(id: UsbId, device: UsbFields): boolean {
  if ((id.devtype ?? 'usb_interface') !== devtypeOf(device)) return false;
  // The interface classes of a vendor-specific device mean only what that vendor says.
  if (device.bDeviceClass === VENDOR_SPECIFIC && id.idVendor === undefined && hasInterfaceField(id))
    return false;
  return (
    EXACT_KEYS.every((key) => allows(id[key], device[key])) &&
    device.bcdDevice >= (id.bcdDeviceLo ?? 0) &&
    device.bcdDevice <= (id.bcdDeviceHi ?? 0xffff)
  );
}

function alias(id: UsbId, release: string): string {
  const byte = (key: (typeof EXACT_KEYS)[number]) => aliasField(id[key], 2);
  return (
    `usb:v${aliasField(id.idVendor, 4)}p${aliasField(id.idProduct, 4)}d${release}` +
    `dc${byte('bDeviceClass')}dsc${byte('bDeviceSubClass')}dp${byte('bDeviceProtocol')}` +
    `ic${byte('bInterfaceClass')}isc${byte('bInterfaceSubClass')}ip${byte('bInterfaceProtocol')}` +
    `in${byte('bInterfaceNumber')}`
  );
}

function digitPattern(low: number, high: number): string {
  const span = (from: number, to: number) => [...new Set([from, to])].map((d) => aliasField(d, 1)).join('-');
  if (low === high) return span(low, high);
  return low <= 9 && high > 9 ? `[${span(low, 9)}${span(10, high)}]` : `[${span(low, high)}]`;
}

/** Patterns for exactly the numbers from `low` to `high`, written with so many hexadecimal digits. */
function rangePatterns(low: number, high: number, digits: number): string[] {
  if (digits === 0) return [''];
  const unit = 16 ** (digits - 1);
  if (low === 0 && high === unit * 16 - 1) return ['*'];
  const under = (digit: number, from: number, to: number) =>
    rangePatterns(from, to, digits - 1).map((rest) => aliasField(digit, 1) + rest);
  const [first, last] = [Math.floor(low / unit), Math.floor(high / unit)];
  if (first === last) return under(first, low % unit, high % unit);
  const [firstWhole, lastWhole] = [Math.ceil(low / unit), Math.floor((high + 1) / unit) - 1];
  return [
    ...(first < firstWhole ? under(first, low % unit, unit - 1) : []),
    ...(firstWhole <= lastWhole ? [digitPattern(firstWhole, lastWhole) + (digits > 1 ? '*' : '')] : []),
    ...(last > lastWhole ? under(last, 0, high % unit) : []),
  ];
}

function patternsOf(id: UsbId): string[] {
  const releases = rangePatterns(id.bcdDeviceLo ?? 0, id.bcdDeviceHi ?? 0xffff, 4);
  return releases.map((release) => alias(id, release).replace(/\*?$/, '*'));
}

function scanId(text: string) {
  const [vendor, product, ...rest] = scanHex(text, 5);
  if (vendor === undefined || product === undefined) {
    throw new DriverError('EINVAL', 'expected hexadecimal VENDOR PRODUCT [CLASS [REFVENDOR REFPRODUCT]]');
  }
  return { idVendor: vendor & 0xffff, idProduct: product & 0xffff, rest };
}

const dynamicIds: DynamicIds<UsbId> = {
  add(text, dynamic, { name, idTable = [] }) {
    const { idVendor, idProduct, rest } = scanId(text);
    const [interfaceClass = 0, refVendor, refProduct] = rest;
    if (interfaceClass > 0xff) throw new DriverError('EINVAL', 'an interface class is at most ff');
    const id = { idVendor, idProduct, ...(interfaceClass > 0 && { bInterfaceClass: interfaceClass }) };
    if (refProduct === undefined) {
      const forWholeDevices = idTable.length > 0 && idTable.every(({ devtype }) => devtype === 'usb_device');
      return [...dynamic, forWholeDevices ? { idVendor, idProduct, devtype: 'usb_device' } : id];
    }
    const reference = idTable.find((known) => known.idVendor === refVendor && known.idProduct === refProduct);
    if (!reference) throw new DriverError('ENODEV', `the reference ID is not in ${name}'s own table`);
    return [
      ...dynamic,
      withoutUndefined({
        ...id,
        driverData: reference.driverData,
        ...(reference.devtype && { devtype: reference.devtype }),
      }),
    ];
  },
  remove(text, dynamic) {
    const { idVendor, idProduct } = scanId(text);
    const found = dynamic.find((id) => id.idVendor === idVendor && id.idProduct === idProduct);
    return dynamic.filter((id) => id !== found);
  },
  show: (dynamic) =>
    dynamic
      .map(({ idVendor = 0, idProduct = 0, bInterfaceClass }) => {
        const interfaceClass = bInterfaceClass === undefined ? '' : ` ${hex(bInterfaceClass, 2)}`;
        return `${hex(idVendor, 4)} ${hex(idProduct, 4)}${interfaceClass}\n`;
      })
      .join(''),
};

/** What an interface takes from the device above it, unless it names a vendor of its own. */
function inherited(fields: Fields, above: Fields | undefined): Fields {
  if (!above || (fields.idVendor !== undefined && fields.idVendor !== above.idVendor)) return {};
  return Object.fromEntries(DEVICE_KEYS.map((key) => [key, above[key]]));
}

export const usb = {
  name: 'usb',
  parseDevice(fields, name, ancestorIds) {
    // Linux names an interface PORT:CONFIGURATION.NUMBER.
    const number = /:\d+\.(\d{1,3})$/.exec(name)?.[1];
    if (number === undefined && !hasInterfaceField(fields))
      return withoutUndefined(checkShape(usbFields, fields));
    const whole = { ...inherited(fields, ancestorIds('usb')), ...withoutUndefined(fields) };
    const device = withoutUndefined(checkShape(usbFields, whole));
    const defaults = { bInterfaceClass: 0, bInterfaceSubClass: 0, bInterfaceProtocol: 0 };
    return { ...defaults, bInterfaceNumber: Number(number ?? 0) & 0xff, ...device };
  },
  parseId: (entry) => withoutUndefined(checkShape(usbId, entry)),
  match: (device, { idTable }) => idTable?.find((id) => matches(id, device)),
  modalias: (device) =>
    devtypeOf(device) === 'usb_interface' ? alias(device, aliasField(device.bcdDevice, 4)) : undefined,
  aliases: ({ idTable = [] }) => [...new Set(idTable.flatMap(patternsOf))],
  uevent: (device) => ({
    DEVTYPE: devtypeOf(device),
    PRODUCT: [device.idVendor, device.idProduct, device.bcdDevice].map((id) => hex(id, 1)).join('/'),
    TYPE: DEVICE_CLASS_KEYS.map((key) => device[key]).join('/'),
    ...(hasInterfaceField(device) && { INTERFACE: INTERFACE_CLASS_KEYS.map((key) => device[key]).join('/') }),
  }),
  attributes(device) {
    const files = (keys: readonly (keyof UsbFields)[], digits: number) =>
      Object.fromEntries(keys.map((key) => [key, `${hex(device[key] ?? 0, digits)}\n`]));
    if (hasInterfaceField(device)) return files(INTERFACE_KEYS, 2);
    return { ...files(['idVendor', 'idProduct', 'bcdDevice'], 4), ...files(DEVICE_CLASS_KEYS, 2) };
  },
  dynamicIds,
} satisfies BusType<UsbFields, UsbId>;
