/** The LM75 thermometer. It has no registers of its own to map: it talks through its parent, an I2C controller. */
import { DriverError, definePlatformDriver, type PlatformDevice } from 'drivercore/driver';
import type i2c from '../i2c-ocores/index.ts';

/** `drvdata` is the configuration register as the probe found it. */
type Sensor = PlatformDevice<number, { readonly controller?: string; readonly address?: number }>;

const TEMPERATURE = 0;
const CONFIGURATION = 1;
const SHUTDOWN = 0x01;

async function transfer(dev: Sensor, bytes: number[], length = 0): Promise<Buffer> {
  const { controller, address } = dev.platformData;
  if (controller === undefined || address === undefined) {
    throw new DriverError('ENODEV', "an LM75 needs 'controller' and 'address' in its platformData");
  }
  return Buffer.from(await dev.supplier(controller).open<typeof i2c>().transfer(address, bytes, length));
}

async function configure(dev: Sensor, value: number): Promise<void> {
  await transfer(dev, [CONFIGURATION, value]);
}

const wake = (dev: Sensor) => configure(dev, dev.drvdata & ~SHUTDOWN);

/** The top nine bits are the temperature in half degrees, in two's complement. */
async function celsius(dev: Sensor): Promise<number> {
  return ((await transfer(dev, [TEMPERATURE], 2)).readInt16BE() >> 7) / 2;
}

export default definePlatformDriver({
  name: 'lm75',
  idTable: [{ compatible: 'national,lm75' }],
  devclass: 'hwmon',
  deviceAttributes: {
    temp1_input: { show: async (dev: Sensor) => `${(await celsius(dev)) * 1000}\n` },
  },

  async probe(dev: Sensor) {
    dev.drvdata = (await transfer(dev, [CONFIGURATION], 1)).readUInt8();
    await wake(dev);
  },
  async remove(dev: Sensor) {
    if (!dev.present) return;
    await configure(dev, dev.drvdata).catch((error: DriverError) => {
      // Under a suspended controller the chip stays shut down, until the next probe wakes it.
      if (error.code !== 'ESHUTDOWN') throw error;
    });
  },
  suspend: (dev: Sensor) => configure(dev, dev.drvdata | SHUTDOWN),
  resume: wake,

  ops: { celsius },
  idempotent: ['celsius'],
});
