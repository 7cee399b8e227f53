/**
 * The OpenCores I2C master. I2C cannot be enumerated, so `platformData.chips` lists what is on the wires; each
 * becomes a child device, whose own driver reaches the chip through this one's `transfer`.
 */
import { DriverError, definePlatformDriver, type PlatformDevice } from 'drivercore/driver';
import { Master } from './master.ts';

interface Wiring {
  /** The controller's input clock. 50 MHz by default. */
  readonly clockHz?: number;
  /** 100 kHz by default. */
  readonly busHz?: number;
  readonly chips?: readonly { readonly compatible: string; readonly address: number }[];
}

type Controller = PlatformDevice<Master, Wiring>;

const MAX_TRANSFER_BYTES = 4096;

function checkInteger(what: string, value: number, min: number, max: number): void {
  if (Number.isInteger(value) && value >= min && value <= max) return;
  throw new DriverError('EINVAL', `${what} must be a whole number from ${min} to ${max}, not ${value}`);
}

/** The addresses outside this range are reserved. */
const checkAddress = (address: number) => checkInteger('an I2C address', address, 0x08, 0x77);

export default definePlatformDriver({
  name: 'i2c-ocores',
  idTable: [{ compatible: 'opencores,i2c-ocores' }],
  devclass: 'i2c-adapter',

  async probe(dev: Controller) {
    const { clockHz = 50e6, busHz = 100e3, chips = [] } = dev.platformData;
    const prescale = Math.ceil(clockHz / (5 * busHz)) - 1;
    checkInteger('the prescaler, clockHz / (5 * busHz) - 1,', prescale, 0, 0xffff);
    for (const { address } of chips) checkAddress(address);

    const master = new Master(await dev.map(0), prescale);
    dev.drvdata = master;
    dev.onRelease(() => master.close(dev.present));
    await master.enable();
    for (const { compatible, address } of chips) {
      const name = `${dev.name}-${address.toString(16).padStart(4, '0')}`;
      await dev.addChild({
        bus: 'platform',
        name,
        compatible,
        platformData: { controller: dev.name, address },
      });
    }
  },

  suspend: (dev: Controller) => dev.drvdata.disable(),
  resume: (dev: Controller) => dev.drvdata.enable(),

  ops: {
    /** Writes `bytes` to a chip, then reads `length` bytes from it, as one transaction. */
    transfer(dev: Controller, address: number, bytes: ArrayLike<number>, length: number = 0) {
      checkAddress(address);
      checkInteger('the number of bytes to write', bytes?.length, 0, MAX_TRANSFER_BYTES);
      checkInteger('the number of bytes to read', length, 0, MAX_TRANSFER_BYTES);
      const written = Array.from(bytes);
      for (const byte of written) checkInteger('a byte', byte, 0, 0xff);
      return dev.drvdata.transfer(address, written, length);
    },
  },
});
