/** Drivers round real libraries, against real servers that stop, reset their connections, or see the driver killed. */
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { createCore } from 'drivercore';
import { expect, onTestFinished, test } from 'vitest';
import { Random } from '../../src/base/random.ts';
import { echoingPort, libmodbus, mosquitto } from '../libraries/peers.ts';
import { projectPath } from '../support/files.ts';

const outages = Number(process.env.SOAK_OUTAGES ?? 40);
const retry = { minMs: 10, maxMs: 160 };
const OPTIONS = { retry, checkMs: 50, timeoutMs: 30_000, restart: { withinMs: 0 } };

/** Passes connections on to `port`, and can reset them. It listens only while its server does. */
async function relay(server, port: number) {
  const sockets = new Set<Socket>();
  const listener = createServer((near) => {
    const far = connect(port, '127.0.0.1');
    sockets.add(near);
    near.on('error', () => {}).on('close', () => (sockets.delete(near), far.destroy()));
    far.on('error', () => {}).on('close', () => near.destroy());
    near.pipe(far).pipe(near);
  });
  const listen = (at: number) => once(listener.listen(at, '127.0.0.1'), 'listening');
  await listen(0);
  onTestFinished(() => void listener.close());
  const platformData = { host: '127.0.0.1', port: (listener.address() as AddressInfo).port };
  return {
    platformData,
    stop: () => Promise.all([once(listener.close(), 'close'), server.stop()]),
    start: () => server.start().then(() => listen(platformData.port)),
    reset: () => sockets.forEach((socket) => socket.resetAndDestroy()),
  };
}

function usage() {
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  const { heapUsed, external, rss } = process.memoryUsage();
  return {
    heapMb: (heapUsed + external) / 2 ** 20,
    rssMb: rss / 2 ** 20,
    descriptors: readdirSync('/proc/self/fd').length,
  };
}

test(`every device is back after each of ${outages} outages`, {
  timeout: 120_000 + outages * 2000,
}, async (context) => {
  const [meter, broker, line] = [
    await libmodbus(context),
    await mosquitto(context),
    await echoingPort(context),
  ];
  const peers = {
    modbus: await relay(meter, meter.device.platformData.port),
    mqtt: await relay(broker, Number(new URL(broker.device.platformData.url).port)),
    serial: { ...line, platformData: line.device, reset: () => line.stop().then(line.start) },
  };
  const core = await createCore();
  onTestFinished(() => core.close());
  const names = Object.keys(peers);
  for (const name of names) {
    await core.loadDriver(projectPath(`test/soak/outage-drivers/${name}.mjs`), OPTIONS);
    await core.addDevice({ bus: 'platform', name: `${name}.0`, platformData: peers[name].platformData });
  }
  await core.settle();
  const deviceOf = (name) => core.device(`${name}.0`);
  const random = new Random(Number(process.env.SOAK_SEED ?? 1));
  const pick = (list) => random.pick(list);
  const ask = async (name, n = random.below(100)) =>
    expect(await deviceOf(name).call('ask', n), name).toBe(n);
  const next = (event, wanted) =>
    new Promise<void>((resolve) => {
      const stop = core.on(event, (it) => wanted(it) && (stop(), resolve()));
    });
  const uevent = (action, name) =>
    next('uevent', ({ ACTION, DEVPATH }) => ACTION === action && DEVPATH.endsWith(`/${name}.0`));
  const failedTry = (name) =>
    next('log', ({ driver, message }) => driver === name && message.startsWith('probe failed'));
  // Not `rejects`: vitest would keep each error, and through its stack a dead worker.
  const kill = async (name) =>
    expect(
      await deviceOf(name)
        .call('abort')
        .catch(({ code }) => code),
    ).toBe('EOWNERDEAD');

  const troubles = {
    kill,
    reset: (name) => Promise.all([uevent('bind', name), peers[name].reset()]),
    async stop(name) {
      await Promise.all([uevent('unbind', name), peers[name].stop()]);
      for (let tries = pick([0, 1, 5]); tries > 0; tries--) await failedTry(name);
      const back = uevent('bind', name);
      await peers[name].start();
      // The next try is at most `maxMs` away, and only one that had begun already may still fail.
      const { retryAt = 0 } = deviceOf(name).whyUnbound ?? {};
      expect(retryAt).toBeLessThanOrEqual(Date.now() + retry.maxMs + 1);
      let failures = 0;
      const stop = core.on(
        'log',
        ({ driver, message }) => driver === name && message.startsWith('probe failed') && failures++,
      );
      await back;
      stop();
      expect(failures).toBeLessThanOrEqual(1);
    },
    killAndStop: (name) => kill(name).then(() => troubles.stop(name)),
  };

  const readings = [];
  let bystanderCalls = 0;
  for (let round = 1; round <= outages; round++) {
    const victim = pick(names);
    let isOver = false;
    const bystanders = names
      .filter((name) => name !== victim)
      .map(async (name) => {
        for (; !isOver; bystanderCalls++) await ask(name, bystanderCalls % 100);
      });
    const trouble = pick(Object.values(troubles))(victim).finally(() => (isOver = true));
    await Promise.all([trouble, ...bystanders]);
    await ask(victim);
    if (round === Math.ceil(outages / 4) || round === outages) readings.push(usage());
  }

  const [early, late] = readings;
  if (process.env.SOAK_OUTAGES) console.log({ early, late, bystanderCalls });
  expect(core.drivers.map(({ state }) => state)).toEqual(['running', 'running', 'running']);
  // The slack is for spare workers, which may be starting at either reading.
  expect(late.descriptors - early.descriptors).toBeLessThanOrEqual(20);
  expect(late.heapMb - early.heapMb).toBeLessThan(4);
  expect(late.rssMb - early.rssMb).toBeLessThan(150);
});
