/** Sends the host as much as it can of one thing, for a given time. */
import type { DriverDefinition, PlatformDevice } from '../../driver/types.ts';

const line = 'x'.repeat(200);
const block = new Uint8Array(1 << 20);

const floods = {
  logs: (dev) => dev.log(line),
  stdout: () => process.stdout.write(`${line}\n`),
  events: (dev, serial) => dev.emit('flood', { serial, line }),
  'large events': (dev) => dev.emit('flood', block),
  checkpoints: (dev, serial) => dev.checkpoint({ serial, line }),
  'child devices': (dev, serial) => dev.addChild({ bus: 'platform', name: `spawn.${serial}` }),
  attributes: (dev, serial) => dev.createFile(`file${serial}`, { show: () => line }),
} satisfies Record<string, (dev: PlatformDevice, serial: number) => unknown>;

export type Flood = keyof typeof floods;

export default {
  name: 'flood',
  bus: 'platform',
  ops: {
    /** Waits for no answer and never yields, as a faulty driver would not. */
    flood(dev, kind: Flood, ms: number) {
      const end = performance.now() + ms;
      let sent = 0;
      while (performance.now() < end) {
        const answer = floods[kind](dev, sent++);
        if (answer instanceof Promise) answer.catch(() => {});
      }
      return sent;
    },
    block: () => block,
  },
} satisfies DriverDefinition<PlatformDevice>;
