import type { Fields } from '../base/device-types.ts';
import type { DeviceSpec } from '../core/api.ts';

interface Described {
  readonly name: string;
  readonly bus: string;
  readonly idTable?: readonly Fields[] | undefined;
}

const hex = (value: number, digits: number) => value.toString(16).padStart(digits, '0');

function identity(driver: Described, id: Fields, serial: number): Fields & { name: string } {
  const { driverData: _data, classMask: _mask, devtype, bcdDeviceLo, bcdDeviceHi: _high, ...fields } = id;
  switch (driver.bus) {
    case 'pci':
      return { vendor: 0x1234, device: 0x5678, ...fields, name: `0000:${hex(serial + 1, 2)}:00.0` };
    case 'usb': {
      const name = `1-${serial + 1}${devtype === 'usb_device' ? '' : ':1.0'}`;
      return { idVendor: 0x1234, idProduct: 0x5678, bcdDevice: bcdDeviceLo ?? 0, ...fields, name };
    }
    case 'platform': {
      const base = typeof id.name === 'string' ? id.name : driver.name;
      // A name that has an instance number matches that one device only.
      return { ...fields, name: /\.\d+$/.test(base) ? base : `${base}.${serial}` };
    }
    default:
      return { ...fields, name: `${driver.name}${serial}` };
  }
}

/** A device without hardware that entry `entry` of the driver's ID table matches. `serial` tells several apart. */
export function stubDevice(driver: Described, entry = 0, serial = 0): DeviceSpec {
  const id = Object.entries(driver.idTable?.[entry] ?? {}).filter(([, value]) => value !== undefined);
  return { ...identity(driver, Object.fromEntries(id), serial), bus: driver.bus };
}
