import { specimen } from './specimen.ts';

export const races = [
  specimen(
    'late-event',
    'use-after-remove',
    `
  export default { PLATFORM,
    probe(dev) {
      dev.drvdata = setTimeout(() => {
        dev.emit('ready'); // <-
      }, 50);
    },
+   remove(dev) { clearTimeout(dev.drvdata); },
  };`,
  ),
  specimen(
    'late-register',
    'use-after-remove',
    `
  export default { PCI,
    async probe(dev) { dev.drvdata = await dev.map(0); },
    async remove({ drvdata: registers }) {
      const powerDown = async () => {
        await sleep(5);
        await registers.write32(0, 0); // <-
      };
-     powerDown();
+     await powerDown();
    },
  };`,
  ),
  specimen(
    'remove-does-not-wait',
    'use-after-remove',
    `
  export default { PCI,
    async probe(dev) { dev.drvdata = await dev.map(0); },
    remove({ drvdata: registers }) {
      const stopping = registers.read32(0).then((control) => {
        return registers.write32(0, control & ~1); // <-
      });
-     stopping.catch(() => {});
+     return stopping;
    },
  };`,
  ),
  specimen(
    'never-unlisted',
    'use-after-remove',
    `
  const peers = new Set();
  export default { PLATFORM,
    probe(dev) {
      for (const peer of peers) peer.emit('peer', dev.name); // <-
      peers.add(dev);
    },
+   remove(dev) { peers.delete(dev); },
  };`,
  ),
  specimen(
    'op-outlives-device',
    'use-after-remove',
    `
  export default { PLATFORM,
    probe(dev) { dev.drvdata = { table: { offset: 1 } }; },
    remove(dev) { dev.drvdata.table = null; },
    ops: {
      async measure(dev) {
        await sleep(20);
+       dev.signal.throwIfAborted();
        return 20 + dev.drvdata.table.offset; // <-
      },
    },
  };`,
  ),
  specimen(
    'stale-list',
    'use-after-remove',
    `
  const devices = new Map();
  export default { PLATFORM,
    probe(dev) { devices.set(dev.name, dev); },
+   remove(dev) { devices.delete(dev.name); },
    attributes: {
      ping: {
        store() {
          for (const dev of devices.values()) dev.emit('ping'); // <-
        },
      },
    },
  };`,
  ),
  specimen(
    'kept-driver-lock',
    'lock',
    `
  export default { PLATFORM,
    probe(dev) {
      const done = new Promise((resolve) => {
+       resolve();
      });
      void dev.driver.lock.read(() => done); // <-
    },
  };`,
  ),
  specimen(
    'nested-lock',
    'lock',
    `
  function count(driver) {
    return driver.lock.read(() => 1); // <-
  }
  export default { PLATFORM,
    ops: {
-     reset: ({ driver }) => driver.lock.write(() => count(driver)),
+     reset: ({ driver }) => driver.lock.write(() => {}).then(() => count(driver)),
    },
  };`,
  ),
  specimen(
    'rwsem-on-error-path',
    'lock',
    `
  import { Rwsem } from 'drivercore/rwsem';
  const table = Rwsem.create();
  export default { PLATFORM,
    async probe(dev) {
      await table.downWriteAsync(); // <-
-     await dev.checkpoint(1);
-     table.upWrite();
+     await dev.checkpoint(1).finally(() => table.upWrite());
    },
  };`,
  ),
  specimen(
    'rwsem-order',
    'lock',
    `
  import { Rwsem } from 'drivercore/rwsem';
  const table = Rwsem.create();
  export default { PLATFORM,
    probe: (dev) => dev.driver.lock.write(() => table.write(() => 0)),
    remove(dev) {
-     return table.write(() => dev.driver.lock.write(() => 0)); // <-
+     return dev.driver.lock.write(() => table.write(() => 0));
    },
  };`,
  ),
  specimen(
    'mutex-order',
    'lock',
    `
  import { Mutex } from 'async-mutex';
  export default { PLATFORM,
    probe(dev) { dev.drvdata = { rx: new Mutex(), tx: new Mutex() }; },
    ops: {
      flush: ({ drvdata: { rx, tx } }) => rx.runExclusive(() => tx.runExclusive(() => 1)),
      async reset({ drvdata: { rx, tx } }) {
-       const first = await tx.acquire();
-       const second = await rx.acquire(); // <-
+       const first = await rx.acquire();
+       const second = await tx.acquire();
        second();
        first();
      },
    },
  };`,
  ),
];
