/** An orderly stop runs every `shutdown`, whatever else is going on. */
import { expect, test } from 'vitest';
import { crash, createRig, die, gate } from '../support/rig.ts';

const PATIENT = { timeoutMs: 600_000 };
const shutdowns = (journal) => journal.filter((line) => line.includes('shutdown')).sort();

test('with a call that is never answered', async () => {
  const { core, load, add, journal } = await createRig(PATIENT);
  const pending = gate();
  await load('a', { once: pending.wait, shutdown() {}, exit() {} });
  const call = (await add('a.0')).call('once').catch(({ code }) => code);
  await pending.reached;
  await core.shutdown();
  await core.close();
  expect(journal.slice(-2)).toEqual(['a shutdown a.0', 'a exit']);
  expect(await call).toBe('ENODEV');
});

test("with another device's probe that waits on its signal", async () => {
  const { core, load, add, journal } = await createRig(PATIENT);
  await load('a', { shutdown() {} });
  await add('a.0');
  const probing = gate();
  const untilAborted = (dev) => new Promise((done) => dev.signal.addEventListener('abort', () => done(-19)));
  await load('b', { probe: (call) => (void probing.wait(call), call.run(untilAborted)) });
  await core.addDevice({ bus: 'platform', name: 'b.0' });
  await probing.reached;
  await core.shutdown();
  expect(shutdowns(journal)).toEqual(['a shutdown a.0']);
});

test('with a reload that waits for a long call', async () => {
  const { core, load, add, journal } = await createRig(PATIENT);
  const pending = gate();
  const driver = await load('a', { once: pending.wait, shutdown() {} });
  const call = (await add('a.0')).call('once').catch(() => {});
  await pending.reached;
  const reload = driver.reload().catch(() => {});
  await expect.poll(() => driver.state).toBe('restarting');
  await core.shutdown();
  expect(shutdowns(journal)).toEqual(['a shutdown a.0']);
  await core.close();
  await Promise.all([call, reload]);
});

test('with a driver in its back-off', async () => {
  const { core, load, add, journal } = await createRig(PATIENT);
  const driver = await load('a', { shutdown() {} });
  const device = await add('a.0');
  for (let i = 0; i < 4; i++) await crash(device);
  const { restarts } = driver.stats;
  await core.shutdown();
  expect(driver.stats.restarts).toBe(restarts + 1);
  expect(shutdowns(journal)).toEqual(['a shutdown a.0']);
});

test('with a driver that dies in each shutdown, more often than its restarts allow', async () => {
  const { core, load, add, journal } = await createRig({ restart: { max: 2 } });
  await load('a', { shutdown: die });
  for (let i = 0; i < 4; i++) await add(`a.${i}`, i > 0 ? { parent: `a.${i - 1}` } : {});
  await core.shutdown();
  expect(shutdowns(journal)).toEqual([0, 1, 2, 3].map((i) => `a shutdown a.${i}`));
});

test('with a sibling whose shutdown kills the driver', async () => {
  const { core, load, add, logs } = await createRig();
  const shutdown = "(dev) => (dev.name === 'a.2' ? process.exit(1) : dev.log('parked'))";
  await load('a', {}, `{ shutdown: ${shutdown} }`);
  for (let i = 0; i < 3; i++) await add(`a.${i}`);
  await core.shutdown();
  expect(new Set(logs.filter(({ message }) => message === 'parked').map(({ device }) => device))).toEqual(
    new Set(['a.0', 'a.1']),
  );
});

test('with a sibling whose probe kills each restart', async () => {
  const { core, load, add, journal } = await createRig();
  let isBad = false;
  await load('a', { probe: (call) => (isBad && call.device === 'a.0' ? die(call) : 0), shutdown() {} });
  const [bad] = [await add('a.0'), await add('a.1')];
  isBad = true;
  await crash(bad);
  await core.shutdown();
  expect(shutdowns(journal)).toContain('a shutdown a.1');
});

test('with a reload that has run remove', async () => {
  const { core, load, add, journal } = await createRig();
  const removing = gate();
  const driver = await load('a', { remove: removing.wait, shutdown() {} });
  await add('a.0');
  const reload = driver.reload();
  await removing.reached;
  const shutdown = core.shutdown();
  removing.open();
  await Promise.all([reload, shutdown]);
  expect(shutdowns(journal)).toEqual(['a shutdown a.0']);
});

test('with a link that is lost meanwhile', async () => {
  const { core, load, add, journal } = await createRig();
  await load('a', { shutdown() {} });
  await load('b', {
    shutdown: (call) => call.run((dev) => dev.supplier('a.0').call('run', '(dev) => dev.reprobe()')),
  });
  await add('a.0');
  await add('b.0', { suppliers: ['a.0'] });
  await core.shutdown();
  expect(shutdowns(journal)).toEqual(['a shutdown a.0', 'b shutdown b.0']);
});

test('with a driver that cannot start again, and is never given up', async () => {
  const { core, load, add, journal } = await createRig({ restart: { max: Infinity } });
  await load('a', { shutdown() {} });
  await add('a.0');
  const inits = [() => 0];
  const driver = await load('b', { init: (call) => (inits.pop() ?? (() => -5))(call) });
  await crash(await add('b.0', { suppliers: ['a.0'] }));
  await core.shutdown();
  expect(driver.state).toBe('failed');
  expect(shutdowns(journal)).toEqual(['a shutdown a.0']);
});
