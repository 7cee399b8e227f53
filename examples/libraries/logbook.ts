/** A log in two files, as JSON and as text, through `pino`. Its transport is a thread, so `auto` picks a process. */
import { once } from 'node:events';
import { definePlatformDriver, type PlatformDevice } from 'drivercore/driver';
import pino, { type Logger } from 'pino';

type Logbook = PlatformDevice<Logger, { json: string; text: string }>;

export default definePlatformDriver({
  name: 'logbook',
  async probe(dev: Logbook) {
    const { json, text } = dev.platformData;
    const transport = pino.transport({
      targets: [
        { target: 'pino/file', options: { destination: json } },
        { target: 'pino-pretty', options: { destination: text, colorize: false } },
      ],
    });
    // A file that cannot be opened fails the probe, and ends the transport.
    await once(transport, 'ready');
    dev.onRelease(async () => {
      transport.end();
      await once(transport, 'close');
    });
    dev.drvdata = pino({ name: dev.name }, transport);
  },
  ops: { note: (dev: Logbook, text: string) => dev.drvdata.info(text) },
});
