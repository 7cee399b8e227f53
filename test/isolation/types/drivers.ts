// Compiled and never run: a line under `@ts-expect-error` that compiles fails the test.
import type { Device } from 'drivercore';
import {
  defineDriver,
  definePciDriver,
  definePlatformDriver,
  defineUsbDriver,
  driverAttr,
  errno,
  type PlatformDevice,
} from 'drivercore/driver';
import { expectTypeOf } from 'vitest';

type Thermo = PlatformDevice<{ offset: number }>;
declare const device: Device;

const thermo = definePlatformDriver({
  name: 'thermo',
  idTable: [{ compatible: 'acme,thermo' }],
  attributes: { debug: driverAttr(0o644, () => '0\n'), mode: { show: (driver) => driver.name } },
  probe(dev: Thermo) {
    if (dev.platformData.revision === 0) return -errno.ENODEV;
    dev.drvdata = { offset: 0.5 };
    // @ts-expect-error the driver's own data has its own type
    dev.drvdata = { offset: 'none' };
    return 0;
  },
  ops: {
    celsius: (dev: Thermo) => 21 + dev.drvdata.offset,
    shifted: (dev, by = 0) => dev.drvdata.offset + by,
    label: async (dev, prefix: string) => prefix + dev.name,
  },
  idempotent: ['celsius', 'shifted'],
});

const remote = device.open<typeof thermo>();
expectTypeOf(remote.celsius).toEqualTypeOf<() => Promise<number>>();
expectTypeOf(remote.label).toEqualTypeOf<(prefix: string) => Promise<string>>();
// @ts-expect-error an argument of the wrong type
void remote.label(1);
// @ts-expect-error a missing argument
void remote.label();
// @ts-expect-error no such op
void remote.fahrenheit();

// @ts-expect-error a PCI entry in a platform driver
definePlatformDriver({ name: 'a', idTable: [{ vendor: 0x8086, device: 0x1229 }] });
// @ts-expect-error a platform entry in a PCI driver
definePciDriver({ name: 'a', idTable: [{ compatible: 'acme,thermo' }] });
// @ts-expect-error a PCI entry in a USB driver
defineUsbDriver({ name: 'a', idTable: [{ vendor: 0x046d }] });
// @ts-expect-error the wrapper fills in the bus
definePciDriver({ name: 'a', bus: 'usb' });
// @ts-expect-error the generic form needs a bus
defineDriver({ name: 'a' });
// @ts-expect-error only an op can be idempotent
definePlatformDriver({ name: 'a', ops: { read: (dev) => dev.name }, idempotent: ['write'] });
// @ts-expect-error a callback gives an errno or nothing
definePlatformDriver({ name: 'a', probe: () => 'ok' });
// @ts-expect-error a PCI driver is not handed a platform device
definePciDriver({ name: 'a', probe: (_dev: Thermo) => 0 });

definePciDriver({
  name: 'a',
  probe(dev, id) {
    expectTypeOf(dev.vendor).toEqualTypeOf<number>();
    expectTypeOf(id.classMask).toEqualTypeOf<number | undefined>();
    // @ts-expect-error a field of another bus
    dev.log(dev.idVendor);
  },
});
