import { specimen } from './specimen.ts';

/** Bugs that lie behind a certain value. */
export const words = [
  specimen(
    'switched-on-twice',
    'leak',
    `
  export default { PLATFORM,
    probe: (dev) => dev.createFile('polling', {
      store(_, text) {
        if (!/^(on|off)$/.test(text.trim())) return -22;
-       if (text.trim() === 'off') clearInterval(dev.drvdata);
+       clearInterval(dev.drvdata);
        if (text.trim() === 'on') dev.drvdata = setInterval(() => {}, 500); // <-
      },
    }),
    remove(dev) { clearInterval(dev.drvdata); },
  };`,
  ),
  specimen(
    'mode-from-a-table',
    'leak',
    `
  const PERIODS = new Map([['fast', 100], ['slow', 900]]);
  export default { PLATFORM,
    ops: {
      start(dev, mode) {
        if (!PERIODS.has(mode)) throw new Error('no such mode');
        const timer = setInterval(() => {}, PERIODS.get(mode)); // <-
+       dev.onRelease(() => clearInterval(timer));
      },
    },
  };`,
  ),
  specimen(
    'unchecked-until-used',
    'crash',
    `
  const GAINS = { low: { factor: 1 } };
  export default { PLATFORM,
    probe(dev) { dev.drvdata = { gain: 'low' }; },
    deviceAttributes: {
      gain: {
        store(dev, text) {
+         if (!Object.hasOwn(GAINS, text.trim())) return -22;
          dev.drvdata.gain = text.trim();
        },
      },
    },
    resume({ drvdata }) {
      drvdata.factor = GAINS[drvdata.gain].factor; // <-
    },
  };`,
  ),
];
