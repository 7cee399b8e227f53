/** Correct drivers that do what a careless verifier would take for a bug. */
export const innocents: Record<string, string> = {
  bare: "export default { name: 'bare', bus: 'platform' };",
  'shared-until-exit': `
  const devices = new Set();
  let timer;
  export default { name: 'shared', bus: 'platform',
    probe(dev) {
      devices.add(dev);
      timer ??= setInterval(() => devices.forEach((each) => each.emit('tick')), 250);
    },
    remove(dev) { devices.delete(dev); },
    exit() { clearInterval(timer); },
  };`,
  'class-instance': `
  class Counter {
    name = 'counter';
    bus = 'platform';
    #bound = 0;
    ops = { bound: () => this.#bound };
    probe() { this.#bound++; }
    remove() { this.#bound--; }
  }
  export default new Counter();`,
  'slow-deferring-and-single': `
  import { setTimeout as sleep } from 'node:timers/promises';
  let [asked, owner] = [false, undefined];
  export default { name: 'single', bus: 'platform',
    async probe(dev) {
      if (!asked) return (asked = true), -517;
      if (owner) return -16;
      owner = dev;
      dev.onRelease(() => (owner = undefined));
      await sleep(3000, undefined, { signal: dev.signal });
    },
  };`,
  'stateful-ops': `
  const history = [];
  export default { name: 'motor', bus: 'motors', idTable: [{ model: 7 }],
    init(driver) { void driver.createFile('history', { show: () => history.length + '\\n' }); },
    probe(dev) {
      dev.drvdata = { running: false };
      if (history.push(dev.name) > 20) history.shift();
    },
    ops: {
      start(dev) {
        if (dev.drvdata.running) throw Object.assign(new Error('it runs'), { code: 'EBUSY' });
        dev.drvdata.running = true;
        void dev.checkpoint(dev.drvdata);
      },
      rename: (dev, label) => label.toUpperCase(),
      sum: (dev, { parts }) => parts.reduce((a, b) => a + b),
      count: ({ driver }) => driver.lock.read(() => driver.forEachDevice(() => 0)),
    },
  };`,
  'real-io': `
  import { execFile } from 'node:child_process';
  import { readFile } from 'node:fs/promises';
  import { promisify } from 'node:util';
  export default { name: 'reader', bus: 'platform',
    async init() { await promisify(execFile)('true'); },
    async probe(dev) {
      let timer;
      const late = new Promise((_, reject) => (timer = setTimeout(reject, 2000, new Error('too slow'))));
      dev.drvdata = await Promise.race([readFile(new URL(import.meta.url)), late]).finally(() => clearTimeout(timer));
    },
    ops: { size: (dev) => dev.drvdata.length },
  };`,
  'awaits-before-it-listens': `
  export default { name: 'wide', bus: 'pci', idTable: [{ vendor: 0x1af4, device: 0x7002 }],
    async probe(dev) {
      dev.drvdata = await dev.map(0);
      const timer = setInterval(() => dev.emit('tick'), 1000);
      dev.signal.addEventListener('abort', () => clearInterval(timer));
    },
    ops: { read64: async (dev) => [await dev.drvdata.read32(0), await dev.drvdata.read32(4)] },
  };`,
  'holds-for-a-while': `
  export default { name: 'settler', bus: 'platform',
    probe(dev) { dev.drvdata = new Set(); },
    resume({ drvdata: timers }) {
      const samples = new Uint8Array(65536);
      const timer = setTimeout(() => timers.delete(timer) && samples.fill(1), 2000);
      timers.add(timer);
    },
    remove(dev) { dev.drvdata.forEach(clearTimeout); },
  };`,
  'keeps-a-history': `
  export default { name: 'recorder', bus: 'platform',
    probe(dev) {
      const history = (dev.drvdata = []);
      const timer = setInterval(() => history.push(new Uint8Array(4096)) > 3000 && history.shift(), 100);
      dev.onRelease(() => clearInterval(timer));
    },
    resume() {},
  };`,
  debounce: `
  export default { name: 'debounce', bus: 'usb', idTable: [{ bInterfaceClass: 3 }],
    probe(dev) {
      dev.drvdata = setTimeout(() => dev.emit('idle'), 300);
      dev.signal.addEventListener('abort', () => clearTimeout(dev.drvdata));
    },
    ops: { touch: (dev) => void dev.drvdata.refresh() },
  };`,
};
