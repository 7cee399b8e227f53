import { describe, expect, test } from 'vitest';
import type { Fields } from '../../src/base/device-types.ts';
import { pci } from '../../src/buses/pci.ts';
import { platform } from '../../src/buses/platform.ts';
import { tty } from '../../src/buses/tty.ts';
import { usb } from '../../src/buses/usb.ts';

const alone = () => undefined;
const refusal = (code: string) => expect.objectContaining({ code });

describe('pci', () => {
  const fields = { vendor: 0x8086, device: 0x1229, subvendor: 0x1014, subdevice: 0x1ff, class: 0x020000 };
  const nic = { name: '0000:00:03.0', resources: [], ...pci.parseDevice(fields) };
  const matches = (entry: Fields) => !!pci.match(nic, { name: 'd', idTable: [pci.parseId(entry)] });

  test.for<[Fields, boolean]>([
    [{}, true],
    [{ vendor: 0x8086, device: 0x1229 }, true],
    [{ vendor: 0x8086, device: 0x1228 }, false],
    [{ vendor: 0xffff_ffff, subdevice: 0x1ff }, true],
    [{ subvendor: 0 }, false],
    [{ class: 0x020000 }, true],
    [{ class: 0x020001 }, false],
    [{ class: 0x028001, classMask: 0xff0000 }, true],
    [{ class: 0x030000, classMask: 0xfe0000 }, true],
    [{ class: 0x030000, classMask: 0 }, true],
  ])('the entry %j matches: %s', ([entry, expected]) => {
    expect(matches(entry)).toBe(expected);
  });

  test('the first entry that matches wins, and no table matches nothing', () => {
    const idTable = [
      { device: 1 },
      { class: 0x020000, driverData: 'vague' },
      { ...fields, driverData: 'exact' },
    ];
    expect(pci.match(nic, { name: 'd', idTable })?.driverData).toBe('vague');
    expect(pci.match(nic, { name: 'd' })).toBeUndefined();
  });

  test("has Linux's modalias, patterns and uevent keys", () => {
    expect(pci.modalias(nic)).toBe('pci:v00008086d00001229sv00001014sd000001FFbc02sc00i00');
    expect(pci.aliases({ name: 'd', idTable: [{ vendor: 0x10ec }, { class: 0x0c0330 }] })).toEqual([
      'pci:v000010ECd*sv*sd*bc*sc*i*',
      'pci:v*d*sv*sd*bc0Csc03i30*',
    ]);
    expect(pci.uevent(nic)).toEqual({
      PCI_CLASS: '20000',
      PCI_ID: '8086:1229',
      PCI_SUBSYS_ID: '1014:01FF',
      PCI_SLOT_NAME: '0000:00:03.0',
    });
  });

  test("has Linux's attributes", () => {
    const resources = [
      { type: 'io', start: 0xc000, end: 0xc03f, index: 1 },
      { type: 'irq', start: 11 },
    ] as const;
    const { config, resource, ...rest } = pci.attributes({ ...nic, resources });
    expect(rest).toMatchObject({
      vendor: '0x8086\n',
      device: '0x1229\n',
      subsystem_vendor: '0x1014\n',
      subsystem_device: '0x01ff\n',
      class: '0x020000\n',
      revision: '0x00\n',
      irq: '11\n',
    });
    expect(resource.trimEnd().split('\n')).toHaveLength(7);
    expect(resource.split('\n')[1]).toBe('0x000000000000c000 0x000000000000c03f 0x0000000000040101');
    expect(Buffer.from(config).toString('hex', 0, 24)).toBe(
      '868029120000000000000002000000000000000001c00000',
    );
  });

  test('refuses IDs that are out of range, and the keys of another bus', () => {
    expect(() => pci.parseDevice({ vendor: 0x10000, device: 1 })).toThrow(/'vendor' must be .* to 0xffff/);
    expect(() => pci.parseDevice({ vendor: 1 })).toThrow("'device' is missing");
    expect(() => pci.parseId({ compatible: 'a' })).toThrow("unknown key 'compatible'");
  });

  test('new_id', () => {
    const files = pci.dynamicIds;
    const driver = { name: 'd', idTable: [{ vendor: 1, device: 2 }] };
    expect(files.add('8086 0x1229\n', [], driver)).toEqual([
      { vendor: 0x8086, device: 0x1229, class: 0, classMask: 0, driverData: 0 },
    ]);
    expect(() => files.add('8086', [], driver)).toThrow(refusal('EINVAL'));
    expect(() => files.add('1 2', [], driver)).toThrow(refusal('EEXIST'));
    expect(files.add('1 2 3 4 0 0 0', [], driver)).toHaveLength(1);
    expect(() => files.add('5 6 3 4 0 0 9', [], driver)).toThrow(refusal('EINVAL'));
    expect(files.add('5 6 3 4 0 0 9', [], { name: 'd' })[0]?.driverData).toBe(9);
  });

  test('remove_id drops only the first ID that matches', () => {
    const files = pci.dynamicIds;
    const ids = files.add('1 2 5 6', files.add('1 2 3 4', [], { name: 'd' }), { name: 'd' });
    expect(files.remove('1 2', ids)).toEqual([ids[1]]);
    expect(files.remove('1 2 5 6', ids)).toEqual([ids[0]]);
    expect(() => files.remove('1 3', ids)).toThrow(refusal('ENODEV'));
    expect(() => files.remove('1', ids)).toThrow(refusal('EINVAL'));
  });
});

describe('usb', () => {
  const ids = { idVendor: 0x05f3, idProduct: 7, bcdDevice: 0x0320 };
  const make = (name: string, fields: Fields, above?: Fields) => ({
    name,
    resources: [],
    ...usb.parseDevice(fields, name, () => above),
  });
  const whole = make('1-1', ids);
  const keyboard = make(
    '1-1:1.2',
    { bInterfaceClass: 3, bInterfaceSubClass: 1, bInterfaceProtocol: 1 },
    whole,
  );
  const matches = (device: typeof whole, entry: Fields) =>
    !!usb.match(device, { name: 'd', idTable: [usb.parseId(entry)] });

  test("an interface has its device's IDs, and the number in its name", () => {
    expect(usb.modalias(keyboard)).toBe('usb:v05F3p0007d0320dc00dsc00dp00ic03isc01ip01in02');
    expect(usb.uevent(keyboard)).toEqual({
      DEVTYPE: 'usb_interface',
      PRODUCT: '5f3/7/320',
      TYPE: '0/0/0',
      INTERFACE: '3/1/1',
    });
    expect(usb.attributes(keyboard)).toMatchObject({ bInterfaceClass: '03\n', bInterfaceNumber: '02\n' });
  });

  test('a whole device has no modalias, and takes nothing from its hub', () => {
    expect(usb.modalias(whole)).toBeUndefined();
    expect(usb.attributes(whole)).toMatchObject({ idVendor: '05f3\n', bcdDevice: '0320\n' });
    expect(() => make('1-1.1', {}, whole)).toThrow("'idVendor' is missing");
  });

  test.for<[Fields, boolean]>([
    [{ idVendor: 0x05f3, idProduct: 7 }, true],
    [{ idVendor: 0x05f3, idProduct: 8 }, false],
    [{ bInterfaceClass: 3 }, true],
    [{ bInterfaceClass: 3, bInterfaceProtocol: 2 }, false],
    [{ bInterfaceNumber: 0 }, false],
    [{ bcdDeviceLo: 0x0320, bcdDeviceHi: 0x0320 }, true],
    [{ bcdDeviceLo: 0x0321 }, false],
    [{ bcdDeviceHi: 0x031f }, false],
    [{ driverData: 1 }, true],
  ])('the entry %j matches: %s', ([entry, expected]) => {
    expect(matches(keyboard, entry)).toBe(expected);
  });

  test('devices and interfaces never cross-match', () => {
    const entry = { idVendor: 0x05f3 };
    expect(matches(whole, entry)).toBe(false);
    expect(matches(whole, { ...entry, devtype: 'usb_device' })).toBe(true);
    expect(matches(keyboard, { ...entry, devtype: 'usb_device' })).toBe(false);
  });

  test("a vendor-specific device's interface class counts only with a vendor", () => {
    const special = { ...keyboard, bDeviceClass: 0xff };
    expect(matches(special, { bInterfaceClass: 3 })).toBe(false);
    expect(matches(special, { bInterfaceClass: 3, idVendor: 0x05f3 })).toBe(true);
  });

  test('new_id and remove_id', () => {
    const files = usb.dynamicIds;
    const driver = { name: 'd', idTable: [{ idVendor: 1, idProduct: 2, driverData: 'quirk' }] };
    const dynamic = files.add('a b', files.add('a b 3 1 2\n', [], driver), driver);
    expect(dynamic[0]).toEqual({ idVendor: 10, idProduct: 11, bInterfaceClass: 3, driverData: 'quirk' });
    expect(files.show(dynamic)).toBe('000a 000b 03\n000a 000b\n');
    expect(() => files.add('a', [], driver)).toThrow(refusal('EINVAL'));
    expect(() => files.add('a b 100', [], driver)).toThrow(refusal('EINVAL'));
    expect(() => files.add('a b 0 7 7', [], driver)).toThrow(refusal('ENODEV'));
    expect(files.show(files.remove('a b', dynamic))).toBe('000a 000b\n');
    expect(files.remove('7 7', dynamic)).toEqual(dynamic);
  });
});

describe('platform', () => {
  const make = (name: string, ...compatible: string[]) => ({ name, resources: [], compatible });

  test.for<[string, boolean]>([
    ['foo', true],
    ['foo.0', true],
    ['foo.12.auto', true],
    ['foo.bar', false],
    ['foobar', false],
  ])("without a table, the driver 'foo' matches %s: %s", ([name, expected]) => {
    expect(platform.match(make(name), { name: 'foo' })).toBe(expected);
  });

  test("a table is final, and the device's most specific string wins", () => {
    const idTable = [{ name: 'uart' }, { compatible: 'ns16550' }, { compatible: 'acme,uart' }];
    const driver = { name: 'foo', idTable };
    expect(platform.match(make('uart.0', 'acme,uart', 'ns16550'), driver)).toBe(idTable[2]);
    expect(platform.match(make('uart.0', 'other'), driver)).toBe(idTable[0]);
    expect(platform.match(make('foo'), driver)).toBeUndefined();
  });

  test.for<[ReturnType<typeof make>, string]>([
    [make('pxa2xx-spi.3'), 'platform:pxa2xx-spi'],
    [make('fe201000.serial', 'arm,pl011', 'arm,primecell'), 'of:NserialT(null)Carm,pl011Carm,primecell'],
    [make('soc:gpu', 'acme,gpu'), 'of:NgpuT(null)Cacme,gpu'],
    [make('PNP0C14:01', 'PNP0C14', 'PNP0C02'), 'acpi:PNP0C14:PNP0C02:'],
  ])('the modalias of %j', ([device, modalias]) => {
    expect(platform.modalias(device)).toBe(modalias);
  });
});

describe('tty', () => {
  const make = (name: string, above?: Fields) => ({
    name,
    resources: [],
    ...tty.parseDevice({}, name, () => above),
  });
  const adapter = make('ttyUSB0', { idVendor: 0x0403, idProduct: 0x6001, bcdDevice: 1 });
  const builtIn = { name: 'ttyS0', resources: [], ...tty.parseDevice({}, 'ttyS0', alone) };
  const matched = (entry: Fields) =>
    [adapter, builtIn].filter((port) => tty.match(port, { name: 'd', idTable: [tty.parseId(entry)] }));

  test("matches a port by path or by its USB parent's IDs", () => {
    expect(matched({ path: '/dev/ttyS0' })).toEqual([builtIn]);
    expect(matched({ idVendor: 0x0403, idProduct: 0x6001 })).toEqual([adapter]);
    expect(matched({ idVendor: 0x0403, path: '/dev/ttyS0' })).toEqual([]);
    expect(tty.modalias(adapter)).toBe('tty:v0403p6001:/dev/ttyUSB0');
  });
});
