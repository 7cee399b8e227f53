import { specimen } from './specimen.ts';

const leak = (name: string, source: string) => specimen(name, 'leak', source);

export const leaks = [
  leak(
    'interval',
    `
  export default { PLATFORM,
    probe(dev) {
      dev.drvdata = setInterval(() => {}, 1000); // <-
    },
+   remove(dev) { clearInterval(dev.drvdata); },
  };`,
  ),
  leak(
    'interval-that-crashes',
    `
  export default { PLATFORM,
    probe(dev) {
      dev.drvdata = { ticks: 0 };
      const poll = setInterval(() => dev.emit('tick', dev.drvdata.ticks++), 20); // <-
+     dev.onRelease(() => clearInterval(poll));
    },
  };`,
  ),
  leak(
    'timer-on-error-path',
    `
  export default { PLATFORM,
    async probe(dev) {
      const watchdog = setTimeout(() => {}, 60_000); // <-
+     dev.onRelease(() => clearTimeout(watchdog));
      await dev.checkpoint({ stage: 1 });
      await dev.addChild({ bus: 'platform', name: dev.name + '-led' });
-     dev.onRelease(() => clearTimeout(watchdog));
    },
  };`,
  ),
  leak(
    'poll-loop',
    `
  async function poll(dev) {
-   for (;;) {
+   while (!dev.signal.aborted) {
      await sleep(100); // <-
    }
  }
  export default { PLATFORM, probe(dev) { void poll(dev); } };`,
  ),
  leak(
    'one-timer-for-all',
    `
  const timers = new Map();
  export default { PLATFORM,
    probe(dev) {
-     timers.set('only', setInterval(() => {}, 50)); // <-
+     timers.set(dev, setInterval(() => {}, 50));
    },
-   remove() { clearInterval(timers.get('only')); },
+   remove(dev) { clearInterval(timers.get(dev)); timers.delete(dev); },
  };`,
  ),
  leak(
    'timer-twice-after-resume',
    `
  function start(dev) {
    dev.drvdata = setInterval(() => {}, 200); // <-
  }
  export default { PLATFORM,
    probe: start,
+   suspend(dev) { clearInterval(dev.drvdata); },
    resume: start,
    remove(dev) { clearInterval(dev.drvdata); },
  };`,
  ),
  leak(
    'descriptor',
    `
  import { closeSync, openSync } from 'node:fs';
  export default { PLATFORM,
    probe(dev) {
      dev.drvdata = openSync('/dev/null', 'r'); // <-
    },
+   remove(dev) { closeSync(dev.drvdata); },
  };`,
  ),
  leak(
    'file-handle-in-op',
    `
  import { open } from 'node:fs/promises';
  export default { PLATFORM,
    ops: {
      async save(dev) {
        const file = await open('/dev/null', 'w'); // <-
-       await dev.checkpoint(1);
-       await file.close();
+       await dev.checkpoint(1).finally(() => file.close());
      },
    },
  };`,
  ),
  leak(
    'server',
    `
  import { createServer } from 'node:net';
  export default { PLATFORM,
    async probe(dev) {
      const server = createServer();
      await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve)); // <-
+     dev.onRelease(() => server.close());
    },
  };`,
  ),
  leak(
    'child',
    `
  import { spawn } from 'node:child_process';
  export default { PLATFORM,
    probe(dev) {
      dev.drvdata = spawn('sleep', ['30']); // <-
    },
+   remove(dev) { dev.drvdata.kill(); },
  };`,
  ),
  leak(
    'buffers',
    `
  const pool = new Set();
  export default { PLATFORM,
    probe(dev) {
      dev.drvdata = Buffer.alloc(64 * 1024);
      pool.add(dev.drvdata); // <-
    },
+   remove(dev) { pool.delete(dev.drvdata); },
  };`,
  ),
  leak(
    'large-buffers',
    `
  const pool = [];
  export default { PLATFORM,
    probe() {
      pool.push(Buffer.alloc(8 << 20)); // <-
    },
+   remove() { pool.pop(); },
  };`,
  ),
  leak(
    'listener',
    `
  import { EventEmitter } from 'node:events';
  const changes = new EventEmitter().setMaxListeners(0);
  export default { PLATFORM,
    probe(dev) {
      const changed = () => dev.log('changed');
      changes.on('change', changed); // <-
+     dev.onRelease(() => changes.off('change', changed));
    },
  };`,
  ),
  specimen(
    'dma-at-each-resume',
    'leak',
    `
  export default { PCI,
    async resume(dev) {
+     await dev.drvdata?.free();
      dev.drvdata = await dev.allocDma(65536); // <-
    },
  };`,
  ),
  specimen(
    'immediate-loop',
    'leak',
    `
  export default { PLATFORM,
    probe(dev) {
      let turns = 0;
      const step = () => {
+       if (++turns > 20) return;
        setImmediate(step); // <-
      };
      dev.onRelease(step);
    },
  };`,
  ),
];
