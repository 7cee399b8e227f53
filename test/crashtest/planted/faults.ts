import { specimen } from './specimen.ts';

export const faults = [
  specimen(
    'throw-in-timer',
    'crash',
    `
  export default { PLATFORM,
    probe(dev) {
      const samples = [];
      dev.drvdata = setTimeout(() => {
-       dev.emit('first', samples[0].value); // <-
+       dev.emit('first', samples[0]?.value);
      }, 4000);
    },
    remove(dev) { clearTimeout(dev.drvdata); },
  };`,
  ),
  specimen(
    'floating-rejection',
    'crash',
    `
  async function calibrate() {
    throw new Error('not calibrated'); // <-
  }
  export default { PLATFORM,
    suspend() {},
-   resume() { calibrate(); },
+   resume(dev) { calibrate().catch((error) => dev.log.warn(error.message)); },
  };`,
  ),
  specimen(
    'exit-on-odd-write',
    'crash',
    `
  let rate = 10;
  export default { PLATFORM,
    attributes: {
      rate: {
        show: () => rate + '\\n',
        store(text) {
-         if (!(Number(text) > 0)) process.exit(3); // <-
+         if (!(Number(text) > 0)) return -22;
          rate = Number(text);
        },
      },
    },
  };`,
  ),
  specimen(
    'remove-after-suspend',
    'crash',
    `
  export default { PLATFORM,
    probe(dev) { dev.drvdata = { queue: [] }; },
    suspend(dev) { dev.drvdata.queue = null; },
    resume(dev) { dev.drvdata.queue = []; },
    remove(dev) {
-     dev.drvdata.queue.splice(0); // <-
+     dev.drvdata.queue?.splice(0);
    },
  };`,
  ),
  specimen(
    'cleanup-of-what-failed',
    'crash',
    `
  export default { PCI,
    async probe(dev) {
      let ring;
      try {
        await dev.map(0);
        ring = await dev.allocDma(4096);
      } catch (error) {
-       await ring.free(); // <-
+       await ring?.free();
        throw error;
      }
    },
  };`,
  ),
  specimen(
    'spurious-interrupt',
    'crash',
    `
  export default { PCI,
    async probe(dev) {
      dev.drvdata = { pending: undefined };
      await dev.requestIrq(() => {
+       if (!dev.drvdata.pending) return false;
        dev.drvdata.pending.resolve(); // <-
      });
    },
  };`,
  ),
  specimen(
    'all-ones-index',
    'crash',
    `
  const MODES = [{ name: 'idle' }, { name: 'slow' }, { name: 'fast' }];
  export default { PCI,
    async probe(dev) { dev.drvdata = await dev.map(0); },
    ops: {
      async mode(dev) {
        const mode = MODES[(await dev.drvdata.read8(4)) & 3];
+       if (!mode) throw new Error('no such mode');
        return mode.name; // <-
      },
    },
  };`,
  ),
  specimen(
    'spin-in-remove',
    'hang',
    `
  export default { PLATFORM,
    probe(dev) { dev.drvdata = { busy: true }; },
    remove(dev) {
+     dev.drvdata.busy = false;
      while (dev.drvdata.busy); // <-
    },
  };`,
  ),
  specimen(
    'spin-on-zero',
    'hang',
    `
  export default { PLATFORM,
    deviceAttributes: {
      divisor: {
        store(dev, text) {
          let value = Number.parseInt(text) | 0;
+         if (value === 0) return -22;
          while (value % 2 === 0) value /= 2; // <-
        },
      },
    },
  };`,
  ),
  specimen(
    'suspend-never-ends',
    'hang',
    `
  export default { PLATFORM,
    probe(dev) { dev.drvdata = { pending: 0, drained: [] }; },
    async suspend(dev) {
+     if (dev.drvdata.pending === 0) return;
      await new Promise((resolve) => dev.drvdata.drained.push(resolve)); // <-
    },
  };`,
  ),
  specimen(
    'op-never-answers',
    'hang',
    `
  export default { PLATFORM,
    ops: {
      async next(dev) {
-       await new Promise(() => {}); // <-
+       await new Promise((resolve) => dev.signal.addEventListener('abort', resolve));
      },
    },
  };`,
  ),
  specimen(
    'unbounded-poll',
    'hang',
    `
  export default { PCI,
    async probe(dev) {
      const registers = await dev.map(0);
      if ((await registers.read32(0)) !== 0xc0ffee01) return -19;
      await registers.write32(4, 1);
      for (let tries = 0; ; tries++) {
        if ((await registers.read32(8)) & 0x10) return 0; // <-
+       if (tries === 500) return -110;
        await sleep(1);
      }
    },
  };`,
  ),
  specimen(
    'lost-interrupt',
    'hang',
    `
  export default { PCI,
    async probe(dev) {
      const state = (dev.drvdata = { registers: await dev.map(0), waiting: [] });
      await dev.requestIrq(() => state.waiting.splice(0).forEach((wake) => wake()));
      dev.onRelease(() => state.waiting.splice(0).forEach((wake) => wake()));
    },
    ops: {
      async convert({ drvdata: state }) {
        const done = new Promise((resolve) => state.waiting.push(resolve));
        await state.registers.write32(0, 1);
-       await done; // <-
+       await Promise.race([done, sleep(100)]);
      },
    },
  };`,
  ),
  specimen(
    'endless-recursion',
    'crash',
    `
  const all = new Set();
  function announce(dev, from) {
    const peers = [...all].filter((peer) => peer !== dev);
+   if (from) return;
    for (const peer of peers) announce(peer, dev); // <-
  }
  export default { PLATFORM,
    probe(dev) { all.add(dev); },
    remove(dev) { all.delete(dev); },
    ops: { announce: (dev) => announce(dev) },
  };`,
  ),
  specimen(
    'polls-a-flag',
    'hang',
    `
  export default { PLATFORM,
    suspend(dev) { dev.drvdata = 'asleep'; },
    async resume(dev) {
+     dev.drvdata = 'awake';
      while (dev.drvdata === 'asleep') await sleep(1); // <-
    },
  };`,
  ),
];
