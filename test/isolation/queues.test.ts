import { join } from 'node:path';
import type { Core } from 'drivercore';
import { describe, expect, test } from 'vitest';
import { projectPath, tempFolder } from '../support/files.ts';
import { driverFile, MODES, nextFault, source, watchedCore } from './support/core.ts';

const timeoutMs = 500;
const SLEEP = 'const sleep = (ms) => new Promise((done) => setTimeout(done, ms));';
/** Each defines `inTurn(dev, work)`. */
const QUEUES = {
  "the driver's lock": 'const inTurn = (dev, work) => dev.driver.lock.write(work);',
  'a promise chain': 'let tail = Promise.resolve(); const inTurn = (_, work) => (tail = tail.then(work));',
  'a mutex': `import { Mutex } from ${JSON.stringify(projectPath('node_modules/async-mutex/index.mjs'))};
    const mutex = new Mutex(); const inTurn = (_, work) => mutex.runExclusive(work);`,
};

const plug = (core: Core, count: number, more = {}) =>
  core.addDevices(Array.from({ length: count }, (_, n) => ({ bus: 'platform', name: `d.${n}`, ...more })));

describe.each(MODES)('in a %s', { tags: 'slow' }, (isolation) => {
  async function start(count: number, members: string, prelude = '') {
    const watched = await watchedCore();
    const fault = nextFault(watched.core);
    await plug(watched.core, count);
    const file = driverFile(members, `${SLEEP} ${prelude}`);
    const driver = await watched.core.loadDriver(file, { isolation, timeoutMs, restart: false });
    return { ...watched, driver, fault };
  }

  describe.each(Object.entries(QUEUES))('behind %s', (_, queue) => {
    test('callbacks of every kind wait their turn', async () => {
      const { core, driver, faults } = await start(
        35,
        'probe: talk, suspend: talk, resume: talk, remove: talk',
        `${queue} const talk = (dev) => inTurn(dev, () => sleep(20));`,
      );
      await core.settle();
      await core.suspend();
      await core.resume();
      expect(driver.devices).toHaveLength(35);
      await driver.unload();
      expect(faults).toEqual([]);
    });

    test('callbacks that take many turns are no hang, though none finishes for long', async () => {
      const probe = 'async probe(dev) { for (let i = 0; i < 6; i++) await inTurn(dev, () => sleep(20)) }';
      const { core, driver, faults } = await start(12, probe, queue);
      await core.settle();
      expect([driver.devices.length, faults]).toEqual([12, []]);
    });

    test('the one that hangs is blamed, and not an older one that waits for it', async () => {
      const probe = `async probe(dev) {
        if (dev.name === 'd.0') await sleep(100);
        await inTurn(dev, () => (dev.name === 'd.9' ? new Promise(() => {}) : sleep(20)));
      }`;
      const { fault } = await start(20, probe, queue);
      expect(await fault).toMatchObject({ kind: 'hang', callback: 'probe', device: 'd.9' });
    });

    test('callbacks that take turns for ever are a hang', async () => {
      const { fault } = await start(
        3,
        'async probe(dev) { for (;;) await inTurn(dev, () => sleep(10)) }',
        queue,
      );
      expect(await fault).toMatchObject({ kind: 'hang', callback: 'probe' });
    });
  });

  test.each(['new Promise(() => {})', 'dev.checkpoint(1)', 'dev.driver.lock.read(() => sleep(5))'])(
    'a probe that awaits %s for ever is found while later ones keep finishing',
    async (step) => {
      const probe = `async probe(dev) { while (dev.name === 'd.0') await ${step}; await sleep(10) }`;
      const { core, faults } = await start(1, probe);
      while (faults.length === 0) {
        const device = await core.addDevice({ bus: 'platform', name: 'd.1' });
        await new Promise((resolve) => setTimeout(resolve, 30));
        await device.remove();
      }
      expect(faults).toMatchObject([{ kind: 'hang', callback: 'probe', device: 'd.0' }]);
    },
  );

  test("the probes of several drivers wait their turn in a supplier's queue", async () => {
    const { core, faults } = await watchedCore();
    const consumer = (name: string) =>
      `export default { name: '${name}', bus: 'platform', probe: (dev) => dev.supplier('d.0').call('talk') }`;
    const from = tempFolder({
      'd.mjs': source('ops: { talk: () => inTurn(0, () => sleep(25)) }', SLEEP + QUEUES['a promise chain']),
      'a.mjs': consumer('a'),
      'b.mjs': consumer('b'),
    });
    const drivers = await Promise.all(
      ['d', 'a', 'b'].map((name) => core.loadDriver(join(from, `${name}.mjs`), { isolation, timeoutMs })),
    );
    await plug(core, 1);
    const names = [...Array.from({ length: 50 }, (_, n) => `a.${n}`), 'b.0'];
    await core.addDevices(names.map((name) => ({ bus: 'platform', name, suppliers: ['d.0'] })));
    await core.settle();
    expect([drivers.map(({ devices }) => devices.length), faults]).toEqual([[1, 50, 1], []]);
  });
});
