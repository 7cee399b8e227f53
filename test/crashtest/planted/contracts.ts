import { specimen } from './specimen.ts';

const contract = (name: string, source: string) => specimen(name, 'contract', source);

export const contracts = [
  contract(
    'returns-true',
    `
  export default { PLATFORM,
    probe(dev) {
      dev.drvdata = {};
-     return true; // <-
    },
  };`,
  ),
  contract(
    'positive-errno',
    `
  import { errno } from 'drivercore/driver';
  export default { name: 'positive-errno', bus: 'usb',
    idTable: [{ idVendor: 0x1d6b, idProduct: 1 }, { bInterfaceClass: 3, driverData: 'old' }],
    probe(dev, id) {
-     if (id.driverData === 'old') return errno.ENODEV; // <-
+     if (id.driverData === 'old') return -errno.ENODEV;
      return 0;
    },
  };`,
  ),
  contract(
    'show-without-text',
    `
  export default { name: 'show-without-text', bus: 'tty', idTable: [{ path: '/dev/ttyUSB7' }],
    deviceAttributes: {
-     port: { show(dev) { dev.path + '\\n'; } }, // <-
+     port: { show: (dev) => dev.path + '\\n' },
    },
  };`,
  ),
  contract(
    'polls-while-suspended',
    `
  export default { PCI,
    async probe(dev) {
      const registers = await dev.map(0);
      const state = (dev.drvdata = { asleep: false });
      const poll = setInterval(() => {
+       if (state.asleep) return;
        registers.read32(0).catch(() => {}); // <-
      }, 500);
      dev.onRelease(() => clearInterval(poll));
    },
    suspend(dev) { dev.drvdata.asleep = true; },
    resume(dev) { dev.drvdata.asleep = false; },
  };`,
  ),
  contract(
    'left-running',
    `
  export default { PCI,
    async probe(dev) {
      const registers = (dev.drvdata = await dev.map(0));
      await registers.write32(0x10, (await dev.allocDma(4096)).address);
      await registers.write32(0, 1);
    },
    async remove(dev) { // <-
+     await dev.drvdata.write32(0, 0);
    },
  };`,
  ),
  contract(
    'second-probe',
    `
  const claimed = new Set();
  export default { PLATFORM,
    probe(dev) {
      if (claimed.has(dev.name)) return -16; // <-
      claimed.add(dev.name);
      return 0;
    },
+   remove(dev) { claimed.delete(dev.name); },
  };`,
  ),
  contract(
    'claim-kept-by-failed-probe',
    `
  let owner;
  export default { PLATFORM,
    async probe(dev) {
      if (owner) throw new Error('the port is taken'); // <-
      owner = dev.name;
+     dev.onRelease(() => { owner = undefined; });
      await dev.createFile('state', { show: () => 'ok\\n' });
-     dev.onRelease(() => { owner = undefined; });
    },
  };`,
  ),
  contract(
    'shared-state',
    `
  let shared;
  export default { PLATFORM,
    probe() { (shared ??= { users: 0, scale: 2 }).users++; },
    remove() { // <-
-     shared = undefined;
+     if (--shared.users === 0) shared = undefined;
    },
    ops: { scale: () => shared.scale },
  };`,
  ),
  contract(
    'shared-timer',
    `
  const devices = new Set();
  let timer;
  export default { PLATFORM,
    probe(dev) {
      devices.add(dev);
      timer ??= setInterval(() => devices.forEach((each) => each.emit('tick')), 100);
    },
    remove(dev) { // <-
      devices.delete(dev);
+     if (devices.size > 0) return;
      timer = void clearInterval(timer);
    },
  };`,
  ),
  contract(
    'resume-forgets',
    `
  export default { PLATFORM,
    probe(dev) { dev.drvdata = { on: true }; },
    suspend(dev) { dev.drvdata.on = false; },
    resume(dev) { // <-
+     dev.drvdata.on = true;
    },
    ops: {
      level(dev) {
        if (!dev.drvdata.on) throw new Error('powered down');
        return 1;
      },
    },
  };`,
  ),
  specimen(
    'misspelt-errno',
    'contract',
    `
  import { errno } from 'drivercore/driver';
  export default { PLATFORM,
    attributes: {
      gain: {
        store(text) {
-         if (!(Number(text) >= 0)) return -errno.EINVALID; // <-
+         if (!(Number(text) >= 0)) return -errno.EINVAL;
          return text.length;
        },
      },
    },
  };`,
  ),
];
