/** QEMU's teaching device: it computes factorials, and has a little memory that is reached by DMA. */
import { DriverError, definePciDriver, type PciDevice } from 'drivercore/driver';
import { MEMORY_BYTES, Unit } from './unit.ts';

type Edu = PciDevice<Unit>;

/** 13! does not fit in the device's 32 bits. */
const LARGEST_N = 12;

function checkRange(name: string, value: number, most: number): void {
  if (!Number.isInteger(value) || value < 0)
    throw new DriverError('EINVAL', `${name} must be a whole number`);
  if (value > most) throw new DriverError('ERANGE', `${name} must be at most ${most}, not ${value}`);
}

function checkTransfer(offset: number, length: number): void {
  checkRange('the offset', offset, MEMORY_BYTES);
  checkRange('the length', length, MEMORY_BYTES - offset);
}

const removed = (dev: Edu) => new DriverError('ENODEV', `${dev.name} is being removed`);

export default definePciDriver({
  name: 'edu',
  idTable: [{ vendor: 0x1234, device: 0x11e8 }],

  async probe(dev: Edu) {
    const unit = new Unit(dev, await dev.map(0));
    await unit.identify();
    await dev.requestIrq(() => unit.interrupt());
    dev.drvdata = unit;
    try {
      await unit.start();
    } catch (error) {
      // The first error is the one to report.
      await unit.stop(removed(dev)).catch(() => {});
      throw error;
    }
  },
  remove: (dev: Edu) => dev.drvdata.stop(removed(dev)),

  async suspend(dev: Edu) {
    try {
      await dev.drvdata.stop(new DriverError('EAGAIN', `${dev.name} is suspended`));
    } catch (error) {
      // A device that fails to suspend is not resumed.
      await dev.drvdata.start();
      throw error;
    }
  },
  resume: (dev: Edu) => dev.drvdata.start(),

  ops: {
    factorial(dev: Edu, n: number): Promise<number> {
      checkRange('n', n, LARGEST_N);
      return dev.drvdata.factorial(n);
    },
    /** Copies `data` into the device's memory. */
    write(dev: Edu, data: Uint8Array, offset: number = 0): Promise<void> {
      if (!(data instanceof Uint8Array)) throw new DriverError('EINVAL', 'data is a Uint8Array or a Buffer');
      checkTransfer(offset, data.length);
      return dev.drvdata.write(offset, data);
    },
    read(dev: Edu, length: number, offset: number = 0): Promise<Uint8Array> {
      checkTransfer(offset, length);
      return dev.drvdata.read(offset, length);
    },
  },
  idempotent: ['factorial', 'write', 'read'],
});
