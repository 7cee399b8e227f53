import { once } from 'node:events';
import { promisify } from 'node:util';
import { SerialPort } from 'serialport';

export default {
  name: 'serial',
  bus: 'platform',
  async probe(dev) {
    const port = (dev.drvdata = new SerialPort({ path: dev.platformData.path, baudRate: 9600 }));
    port.on('error', (error) => dev.reprobe(error)).on('close', () => dev.reprobe('unplugged'));
    await once(port, 'open');
    dev.onRelease(() => port.isOpen && promisify((done) => port.close(done))());
    port.resume();
  },
  // serialport misses an unplug that comes during a read.
  check: ({ drvdata: port }) => promisify((done) => port.drain(done))(),
  ops: {
    async ask({ drvdata: port, signal }, n) {
      const heard = once(port, 'data', { signal });
      port.write(Buffer.of(n));
      return (await heard)[0][0];
    },
    abort: () => process.abort(),
  },
};
