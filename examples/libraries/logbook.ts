/** A log in two files, as JSON and as text, through `pino`. Its transport is a thread, so `auto` picks a process. */
import { once } from 'node:events';
import { definePlatformDriver, type PlatformDevice } from 'drivercore/driver';
import pino, { type Logger } from 'pino';

type Logbook = PlatformDevice<Logger, { json: string; text: string }>;
type Transport = ReturnType<typeof pino.transport>;

/** They last until `exit`: pino never frees the memory of an ended transport, as `crashtest` shows for one a probe. */
const transports = new Map<string, Transport>();

async function open(json: string, text: string): Promise<Transport> {
  const transport = pino.transport({
    targets: [
      { target: 'pino/file', options: { destination: json } },
      { target: 'pino-pretty', options: { destination: text, colorize: false } },
    ],
  });
  // A file that cannot be opened fails the probe, and ends the transport.
  await once(transport, 'ready');
  transports.set(json, transport);
  return transport;
}

export default definePlatformDriver({
  name: 'logbook',
  async probe(dev: Logbook) {
    const { json, text } = dev.platformData;
    dev.drvdata = pino({ name: dev.name }, transports.get(json) ?? (await open(json, text)));
  },
  async exit() {
    for (const transport of transports.values()) {
      transport.end();
      await once(transport, 'close');
    }
  },
  ops: { note: (dev: Logbook, text: string) => dev.drvdata.info(text) },
});
