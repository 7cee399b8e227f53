/** The driver that answers the `call`, `recover` and `footprint` suites. */
import type { DriverDefinition, PlatformDevice } from '../../driver/types.ts';

export default {
  name: 'echo',
  bus: 'platform',
  probe: () => 0,
  ops: {
    echo: (_dev, value: unknown) => value,
    burst(dev, count: number) {
      for (let serial = 0; serial < count; serial++) dev.emit('tick', serial);
    },
    /** Dies of an uncaught exception, with this call in flight. */
    crash: () =>
      new Promise(() =>
        queueMicrotask(() => {
          throw new Error('crashed to order');
        }),
      ),
    residentBytes: () => process.memoryUsage.rss(),
  },
} satisfies DriverDefinition<PlatformDevice>;
