// A host of its own, in which a fault that is not contained kills no test runner. It plays each scenario that
// it is sent beside a bystander driver, and answers with what happened.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { createCore } from '../../../dist/src/index.js';

const FAULTY = 'drivercore/drivers/faulty';
const TRAP = '/bus/platform/drivers/faulty/trap';
const folder = mkdtempSync(join(tmpdir(), 'drivercore-arena-'));
const fuse = join(folder, 'fuse');
const core = await createCore();

function write(name, text) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

await core.loadDriver(
  write('calm.mjs', "export default { name: 'calm', bus: 'platform', ops: { one: () => 1 } }"),
  {
    timeoutMs: 60_000,
  },
);
const bystander = await core.addDevice({ bus: 'platform', name: 'calm' });
await core.settle();

/** Calls the bystander until the result is called, which gives the count of answers and each failure. */
function watchBystander() {
  const seen = { answers: 0, failures: [] };
  let watching = true;
  const loop = (async () => {
    for (; watching; await delay(5)) {
      await bystander.call('one').then(
        () => seen.answers++,
        (error) => seen.failures.push(error.message),
      );
    }
  })();
  return async () => {
    watching = false;
    await loop;
    return seen;
  };
}

async function strike({ fault, at, options }, stage) {
  const settings = { restart: { max: 100 }, ...options, params: { fault, at, fuse } };
  const load = async (module = FAULTY) => (stage.driver = await core.loadDriver(module, settings));
  const add = async () => {
    stage.device = await core.addDevice({ bus: 'platform', name: 'faulty.0' });
    await core.settle();
  };
  const triggers = {
    load: () => load(write('early.mjs', `import { faults } from '${FAULTY}';\nawait faults['${fault}']();`)),
    init: () => load(),
    probe: add,
    op: () => stage.device.call('fail', fault),
    timer: () => {},
    show: () => core.sysfs.read(TRAP),
    store: () => core.sysfs.write(TRAP, '1'),
    remove: () => stage.device.remove().then(() => (stage.device = undefined)),
    suspend: () => core.suspend().then(() => core.resume()),
    resume: () => core.suspend().then(() => core.resume()),
  };
  const early = at === 'load' || at === 'init';
  if (!early) await load();
  if (!early && at !== 'probe') await add();
  let stopListening;
  const faulted = new Promise((resolve) => (stopListening = core.on('fault', resolve)));
  writeFileSync(fuse, '');
  let error;
  try {
    await triggers[at]();
  } catch (thrown) {
    error = { code: thrown.code, message: thrown.message };
  }
  const report = early ? undefined : await faulted;
  stopListening();
  rmSync(fuse, { force: true });
  if (!stage.driver) await load();
  if (!stage.device) await add();
  await core.settle();
  const { driver, device } = stage;
  const echo = await device.call('echo', 'again');
  return {
    error,
    fault: report,
    echo,
    state: driver.state,
    isolation: driver.isolation,
  };
}

async function play(scenario) {
  const stage = {};
  const stopWatching = watchBystander();
  const outcome = await strike(scenario, stage).catch(({ stack }) => ({ broken: stack }));
  await stage.device?.remove();
  await stage.driver?.unload();
  process.send({ ...outcome, bystander: await stopWatching() });
}

process.on('message', (scenario) => void play(scenario));
process.once('disconnect', () => void core.close().finally(() => rmSync(folder, { recursive: true })));
process.send('ready');
