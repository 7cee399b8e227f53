import * as v from 'valibot';
import type { PciFields, PciId, Resource } from '../base/device-types.ts';
import { DriverError } from '../base/errors.ts';
import type { BusDevice, BusType, DynamicIds } from '../core/model/bus-type.ts';
import { checkShape } from '../input/shape.ts';
import { aliasField, allows, driverData, hex, hexId, scanHex, withoutUndefined } from './ids.ts';

const ANY_ID = 0xffff_ffff;
const WHOLE_CLASS = 0xff_ffff;

export const pciFields = v.strictObject({
  vendor: hexId(4),
  device: hexId(4),
  subvendor: v.optional(hexId(4), 0),
  subdevice: v.optional(hexId(4), 0),
  class: v.optional(hexId(6), 0),
  revision: v.optional(hexId(2), 0),
});

/** Tables ported from Linux spell an omitted field as `PCI_ANY_ID`. */
const idOrAny = v.pipe(
  v.unknown(),
  v.transform((id) => (id === ANY_ID ? undefined : id)),
  v.optional(hexId(4)),
);

const pciId = v.strictObject({
  vendor: v.optional(idOrAny),
  device: v.optional(idOrAny),
  subvendor: v.optional(idOrAny),
  subdevice: v.optional(idOrAny),
  class: v.optional(hexId(6)),
  classMask: v.optional(hexId(8)),
  driverData,
});

function classMaskOf(id: PciId): number {
  return (id.classMask ?? (id.class === undefined ? 0 : WHOLE_CLASS)) & WHOLE_CLASS;
}

function matches(id: PciId, device: Omit<PciFields, 'revision'>): boolean {
  return (
    allows(id.vendor, device.vendor) &&
    allows(id.device, device.device) &&
    allows(id.subvendor, device.subvendor) &&
    allows(id.subdevice, device.subdevice) &&
    (((id.class ?? 0) ^ device.class) & classMaskOf(id)) === 0
  );
}

/** The modalias of a device, or the pattern of an entry. A partly masked class byte is widened to `*`. */
function alias(id: PciId): string {
  const mask = classMaskOf(id);
  const classByte = (shift: number) =>
    aliasField(((mask >> shift) & 0xff) === 0xff ? ((id.class ?? 0) >> shift) & 0xff : undefined, 2);
  return (
    `pci:v${aliasField(id.vendor, 8)}d${aliasField(id.device, 8)}` +
    `sv${aliasField(id.subvendor, 8)}sd${aliasField(id.subdevice, 8)}` +
    `bc${classByte(16)}sc${classByte(8)}i${classByte(0)}`
  );
}

/** The six BARs and the ROM. A resource without an `index` takes the first free slot. */
function slotsOf(resources: readonly Resource[]): (Resource | undefined)[] {
  const regions = resources.filter(({ type }) => type === 'mem' || type === 'io');
  const unplaced = regions.filter(({ index }) => index === undefined);
  return Array.from(
    { length: 7 },
    (_, slot) => regions.find(({ index }) => index === slot) ?? unplaced.shift(),
  );
}

function resourceLine(region: Resource | undefined): string {
  // The flags are Linux's for a plain BAR: its space, aligned to its size, and the BAR's own low bits.
  const flags = region?.type === 'io' ? 0x4_0101 : 0x4_0200;
  const values = region ? [region.start, region.end ?? region.start, flags] : [0, 0, 0];
  return `${values.map((value) => `0x${hex(value, 16)}`).join(' ')}\n`;
}

function irqOf(device: BusDevice<PciFields>): number {
  return device.resources.find(({ type }) => type === 'irq')?.start ?? 0;
}

/** A type 0 header that agrees with the device's fields, for a device whose source recorded none. */
function configSpace(device: BusDevice<PciFields>): Uint8Array {
  const config = new DataView(new ArrayBuffer(256));
  config.setUint16(0x00, device.vendor, true);
  config.setUint16(0x02, device.device, true);
  config.setUint32(0x08, device.class * 256 + device.revision, true);
  for (const [bar, region] of slotsOf(device.resources).slice(0, 6).entries()) {
    if (region) config.setUint32(0x10 + 4 * bar, region.start + Number(region.type === 'io'), true);
  }
  config.setUint16(0x2c, device.subvendor, true);
  config.setUint16(0x2e, device.subdevice, true);
  config.setUint8(0x3c, Math.min(irqOf(device), 0xff));
  config.setUint8(0x3d, Number(irqOf(device) > 0));
  return new Uint8Array(config.buffer);
}

function scanId(text: string, most: number) {
  const fields = scanHex(text, most);
  const [vendor, device, subvendor = ANY_ID, subdevice = ANY_ID, classCode = 0, classMask = 0, data = 0] =
    fields;
  if (vendor === undefined || device === undefined) {
    throw new DriverError('EINVAL', 'expected hexadecimal VENDOR DEVICE [SUBVENDOR SUBDEVICE CLASS MASK]');
  }
  const unlessAny = (value: number) => (value === ANY_ID ? undefined : value);
  const id: PciId = withoutUndefined({
    vendor: unlessAny(vendor),
    device: unlessAny(device),
    subvendor: unlessAny(subvendor),
    subdevice: unlessAny(subdevice),
    class: classCode,
    classMask,
    driverData: data,
  });
  // The device that the text describes. A 16-bit field holds "any" as 0xffff.
  const sample = {
    vendor: vendor & 0xffff,
    device: device & 0xffff,
    subvendor: subvendor & 0xffff,
    subdevice: subdevice & 0xffff,
    class: classCode,
  };
  return { id, sample, count: fields.length };
}

const dynamicIds: DynamicIds<PciId> = {
  add(text, dynamic, { name, idTable = [] }) {
    const { id, sample, count } = scanId(text, 7);
    if (count < 7 && [...dynamic, ...idTable].some((known) => matches(known, sample))) {
      throw new DriverError('EEXIST', `${name} already matches this ID`);
    }
    if (idTable.length > 0 && !idTable.some((known) => (known.driverData ?? 0) === id.driverData)) {
      throw new DriverError('EINVAL', `the seventh field must be a driverData of ${name}'s own table`);
    }
    return [...dynamic, id];
  },
  remove(text, dynamic) {
    const { id } = scanId(text, 6);
    const found = dynamic.findIndex(
      (known) =>
        known.vendor === id.vendor &&
        known.device === id.device &&
        allows(id.subvendor, known.subvendor) &&
        allows(id.subdevice, known.subdevice) &&
        (((known.class ?? 0) ^ (id.class ?? 0)) & classMaskOf(id)) === 0,
    );
    if (found < 0) throw new DriverError('ENODEV', 'no such dynamic ID');
    return dynamic.toSpliced(found, 1);
  },
};

export const pci = {
  name: 'pci',
  parseDevice: (fields) => checkShape(pciFields, fields),
  parseId: (entry) => withoutUndefined(checkShape(pciId, entry)),
  match: (device, { idTable }) => idTable?.find((id) => matches(id, device)),
  modalias: alias,
  aliases: ({ idTable = [] }) => [...new Set(idTable.map((id) => alias(id).replace(/\*?$/, '*')))],
  uevent: (device) => ({
    PCI_CLASS: aliasField(device.class, 4),
    PCI_ID: `${aliasField(device.vendor, 4)}:${aliasField(device.device, 4)}`,
    PCI_SUBSYS_ID: `${aliasField(device.subvendor, 4)}:${aliasField(device.subdevice, 4)}`,
    PCI_SLOT_NAME: device.name,
  }),
  attributes: (device) => ({
    vendor: `0x${hex(device.vendor, 4)}\n`,
    device: `0x${hex(device.device, 4)}\n`,
    subsystem_vendor: `0x${hex(device.subvendor, 4)}\n`,
    subsystem_device: `0x${hex(device.subdevice, 4)}\n`,
    class: `0x${hex(device.class, 6)}\n`,
    revision: `0x${hex(device.revision, 2)}\n`,
    irq: `${irqOf(device)}\n`,
    numa_node: '-1\n',
    resource: slotsOf(device.resources).map(resourceLine).join(''),
    config: configSpace(device),
  }),
  rootFolder({ name }) {
    const [, domain = '0000', bus = '00'] =
      /^(?:([0-9a-f]{4,}):)?([0-9a-f]{2}):[0-9a-f]{2}\.[0-7]$/i.exec(name) ?? [];
    return `pci${domain}:${bus}`;
  },
  dynamicIds,
} satisfies BusType<PciFields, PciId>;
