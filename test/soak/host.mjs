// Kills drivers at random moments under calls, hot-plug and sleep, and prints what was left as JSON.
// Usage: node --expose-gc host.mjs FOLDER KILLS SEED
import { subscribe } from 'node:diagnostics_channel';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Random } from '../../dist/src/base/random.js';
import { createCore } from '../../dist/src/index.js';

const [folder, kills, seed] = process.argv.slice(2).map((arg, i) => (i ? Number(arg) : arg));
const ledger = join(folder, 'ledger');

// Every thread and process that the core starts, spares included, can be ended from outside.
const workers = new Map();
const enlist = (worker, kill) =>
  workers.set(
    worker.once('exit', () => workers.delete(worker)),
    kill,
  );
process.on('worker', (worker) => enlist(worker, () => void worker.terminate()));
subscribe('child_process', ({ process: child }) => {
  // The bundler's service is no worker.
  child.once(
    'spawn',
    () => child.spawnfile === process.execPath && enlist(child, () => child.kill('SIGKILL')),
  );
});

const core = await createCore();
const drivers = [];
for (const isolation of ['thread', 'process']) {
  const file = join(folder, `${isolation}.mjs`);
  const source = JSON.stringify(fileURLToPath(new URL('driver.mjs', import.meta.url)));
  writeFileSync(file, `import { soakDriver } from ${source}; export default soakDriver('${isolation}');`);
  const restart = { max: Number.MAX_SAFE_INTEGER, withinMs: 0 };
  drivers.push(await core.loadDriver(file, { isolation, restart, timeoutMs: 30_000, params: { ledger } }));
}
const fixed = await core.addDevices([
  { bus: 'platform', name: 'thread.0', platformData: { child: 'process.9' } },
  { bus: 'platform', name: 'thread.1' },
  { bus: 'platform', name: 'process.0', suppliers: ['thread.0'] },
]);
await core.settle();

const report = { kills: 0, answered: 0, refused: {}, wrong: [], unsettled: 0 };
core.on('fault', () => report.kills++);
process.on('warning', ({ message }) => report.wrong.push(message));
let tokens = 0;

async function attempt(work, expected) {
  report.unsettled++;
  try {
    const answer = await work;
    if (expected !== undefined && answer !== expected) report.wrong.push(`${answer} in place of ${expected}`);
    report.answered++;
  } catch ({ code, message }) {
    report.refused[code] = (report.refused[code] ?? 0) + 1;
    if (!['EOWNERDEAD', 'ENODEV', 'EAGAIN'].includes(code)) report.wrong.push(`${code}: ${message}`);
  }
  report.unsettled--;
}

function call(random) {
  const op = random.pick(['once', 'once', 'echo', 'count', 'relay']);
  const token = ++tokens;
  return attempt(
    (op === 'relay' ? fixed[2] : random.pick(core.devices)).call(op, token),
    op === 'count' ? 0 : token,
  );
}

// Each has its own stream, so that its choices do not depend on how the others are scheduled.
const activities = [
  [2, call],
  [2, call],
  [2, call],
  [
    10,
    (random) => attempt(core.sysfs.write(`/bus/platform/drivers/${random.pick(drivers).name}/level`, '1')),
  ],
  [
    10,
    async (random) => {
      const name = `${random.pick(drivers).name}.${2 + random.below(3)}`;
      const device = core.devices.find((other) => other.name === name);
      await attempt(
        device?.remove({ surprise: !random.below(2) }) ?? core.addDevice({ bus: 'platform', name }),
      );
    },
  ],
  [100, (random) => attempt(random.below(3) ? core.resume() : core.suspend())],
  // Two kills in a row during one probe set its device aside, which a reload undoes.
  [500, () => fixed.some((it) => it.whyUnbound?.reason === 'set-aside') && Promise.all(drivers.map(reload))],
  [
    60,
    async (random) => {
      if (random.below(2) && workers.size > 0) random.pick([...workers.values()])();
      else
        await attempt(
          random.pick(fixed).call('doom', random.pick(['exit', 'throw', 'reject']), random.below(20)),
        );
      // Mostly a driver gets back on its feet first; sometimes it is hit while it recovers.
      if (random.below(4)) await attempt(random.pick(fixed).call('echo', 1), 1);
    },
  ],
].map(([pauseMs, step], i) => ({ pauseMs, step, random: new Random(seed, i) }));

const reload = (driver) => attempt(driver.reload());

async function soakUntil(count) {
  await Promise.all(
    activities.map(async ({ pauseMs, step, random }) => {
      while (report.kills < count) await sleep(random.below(pauseMs)).then(() => step(random));
    }),
  );
  await core.resume();
  // This also takes away the deaths that are still planted.
  for (const driver of drivers) await attempt(driver.reload()).then(() => driver.reload());
  await core.settle();
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  const entries = (path) => readdirSync(path).length;
  return {
    heapMb: (heapUsed + external) / 2 ** 20,
    rssMb: rss / 2 ** 20,
    threads: entries('/proc/self/task'),
    descriptors: entries('/proc/self/fd'),
  };
}

report.early = await soakUntil(kills / 4);
report.late = await soakUntil(kills);
report.serving = await Promise.all(
  fixed.map((device) => device.call('echo', true).catch(({ message }) => message)),
);
report.heldLocks = [core.bus('platform'), ...drivers].filter(({ lock }) => lock.isLocked).length;
report.strayReferences = drivers.reduce(
  (sum, { refCount, devices }) => sum + refCount - 1 - devices.length,
  0,
);
await core.close();
report.workersLeft = workers.size;
const ran = readFileSync(ledger, 'utf8').trim().split('\n');
console.log(
  JSON.stringify({ ...report, ranOnce: new Set(ran).size, ranTwice: ran.length - new Set(ran).size }),
);
