/** A Modbus RTU client: polls the registers named in its `params` on a serial port, and emits `reading`. */
import { defineTtyDriver, errno, type TtyDevice } from 'drivercore/driver';
import { isOurs, watchLinks } from './claim.ts';
import { Instrument } from './instrument.ts';
import { loadSerialport } from './port.ts';
import { cellsOf, readRequest, writeRequest } from './registers.ts';
import { checkRead, checkSettings, checkWrite, type ReadArguments, type WriteArguments } from './settings.ts';

export type { Reading } from './instrument.ts';

type Dev = TtyDevice<Instrument>;

// At the top level, so that `auto` moves the driver to a process as it loads.
await loadSerialport();

let stopWatching: (() => void) | undefined;

export default defineTtyDriver({
  name: 'modbus-rtu',
  // No ID says that a port leads to Modbus: `probe` asks the params.
  idTable: [{}],
  init(driver) {
    stopWatching = watchLinks(driver, checkSettings(driver.params, 'params').ports);
  },
  exit: () => stopWatching?.(),
  async probe(dev: Dev) {
    const { discovered, ...own } = dev.platformData;
    const { ports } = checkSettings(dev.driver.params, 'params');
    if (!(await isOurs(dev, ports))) return -errno.ENODEV;

    const settings = checkSettings({ ...dev.driver.params, ...own }, 'platformData');
    const instrument = new Instrument(dev, { ...settings, ports });
    dev.drvdata = instrument;
    dev.onRelease(() => instrument.stop());
    // udev may not yet have set a new port's permissions, and a restart may come while it is unplugged.
    const mayWait = instrument.settings.waitForPort || discovered || dev.restored;
    await instrument.open().catch((error: unknown) => {
      if (!mayWait) throw error;
    });
    await instrument.save();
    instrument.start();
    return 0;
  },
  suspend: (dev: Dev) => dev.drvdata.stop(),
  async resume(dev: Dev) {
    // If the port went during the sleep, the polls report it.
    await dev.drvdata.open().catch(() => {});
    dev.drvdata.start();
  },
  ops: {
    read: (dev: Dev) => dev.drvdata.read(),
    async readRegisters({ drvdata }: Dev, what: ReadArguments): Promise<number[]> {
      const { unit = drvdata.settings.unit, ...rest } = checkRead(what, 'readRegisters');
      const span = { unit, ...rest };
      return cellsOf(span, await drvdata.ask(readRequest(span)));
    },
    async writeRegisters({ drvdata }: Dev, what: WriteArguments): Promise<void> {
      const { unit = drvdata.settings.unit, address, values } = checkWrite(what, 'writeRegisters');
      await drvdata.ask(writeRequest(unit, address, values));
    },
  },
  idempotent: ['read', 'readRegisters'],
});
