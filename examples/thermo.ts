import { definePlatformDriver, errno, type PlatformDevice } from 'drivercore/driver';

type Thermo = PlatformDevice<{ offset: number }>;
let debug = false;

export default definePlatformDriver({
  name: 'thermo',
  idTable: [{ compatible: 'acme,thermo' }],
  attributes: {
    debug: {
      mode: 0o644,
      show: () => `${Number(debug)}\n`,
      store(text) {
        debug = text.trim() === '1';
      },
    },
  },
  probe(dev: Thermo) {
    if (dev.platformData.revision === 0) return -errno.ENODEV;
    dev.drvdata = { offset: 0.5 };
    return 0;
  },
  ops: { celsius: (dev: Thermo) => 21 + dev.drvdata.offset },
  idempotent: ['celsius'],
});
