/** Lines of text on a serial port, through `serialport`. That is a native addon, so `auto` picks a process. */
import { promisify } from 'node:util';
import { DriverError, defineTtyDriver, type TtyDevice } from 'drivercore/driver';
import { ReadlineParser, SerialPort } from 'serialport';

type Terminal = TtyDevice<SerialPort, { baudRate?: number }>;

const TEND_MS = 500;

export default defineTtyDriver({
  name: 'serial-lines',
  idTable: [{ idVendor: 0x2341 }],
  async probe(dev: Terminal) {
    const { baudRate = 9600 } = dev.platformData;
    const port = (dev.drvdata = new SerialPort({ path: dev.path, baudRate, autoOpen: false }));
    const lines = new ReadlineParser().on('data', (line: string) => dev.emit('line', line));
    port.on('data', (bytes: Buffer) => lines.write(bytes));
    port.on('error', (error) => dev.log.debug(error.message));
    port.on('open', () => dev.signal.aborted || dev.emit('online'));
    port.on('close', () => dev.signal.aborted || dev.emit('offline'));

    const act = (method: 'open' | 'drain' | 'close') => promisify<void>((done) => port[method](done))();
    // Opens a port that is closed. serialport misses an unplug that comes during a read, but `drain` then fails.
    const tend = () =>
      act(port.isOpen ? 'drain' : 'open').catch(async (error: Error) => {
        dev.log.debug(error.message);
        if (port.isOpen) await act('close');
      });
    let tending = tend();
    const timer = setInterval(() => void (tending = tending.then(tend)), TEND_MS);
    dev.onRelease(async () => {
      clearInterval(timer);
      await tending;
      if (port.isOpen) await act('close');
    });
    await tending;
  },
  ops: {
    async send({ drvdata: port, path }: Terminal, line: string) {
      // serialport would hold the line until the port is back.
      if (!port.isOpen) throw new DriverError('ENOTCONN', `${path} is not open`);
      await new Promise<void>((resolve, reject) => {
        port.write(`${line}\n`, (error) => (error ? reject(error) : resolve()));
      });
    },
  },
});
