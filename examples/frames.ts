/** A host program: Ethernet frames cross between two eepro100 cards, whatever happens to them. */
import { deepStrictEqual } from 'node:assert';
import { randomBytes } from 'node:crypto';
import { parseArgs } from 'node:util';
import { createCore, type Device } from 'drivercore';
import type eepro100 from 'drivercore/drivers/eepro100';

const FRAMES = 200;
const PATIENCE_MS = 30_000;

const card = (index: number) => `i82559er,mac=52:54:00:aa:bb:0${index}`;
const macOf = async (nic: Device) =>
  Buffer.from((await nic.open<typeof eepro100>().mac()).replaceAll(':', ''), 'hex');

/** Sends frames of many sizes, and checks that each arrives whole and in order. */
async function cross(when: string, from: Device, to: Device): Promise<void> {
  const header = Buffer.concat([await macOf(to), await macOf(from), Buffer.from([0x88, 0xb5])]);
  const sent = Array.from({ length: FRAMES }, (_, index) =>
    Buffer.concat([header, randomBytes(46 + index * 7)]),
  );
  const received: Buffer[] = [];
  const cleanUp: (() => void)[] = [];
  const arrival = new Promise<void>((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`only ${received.length} frames arrived`)), PATIENCE_MS);
    const stop = to.on<Uint8Array>(
      'frame',
      (frame) => received.push(Buffer.from(frame)) === FRAMES && resolve(),
    );
    cleanUp.push(stop, () => clearTimeout(timer));
  });
  try {
    await Promise.all([arrival, ...sent.map((frame) => from.open<typeof eepro100>().send(frame))]);
  } finally {
    for (const step of cleanUp) step();
  }
  deepStrictEqual(received, sent);
  console.log(`  ${when.padEnd(28)}${received.length} frames crossed intact, ${from.name} -> ${to.name}`);
}

async function demonstrate(type: 'qemu' | 'simulated'): Promise<void> {
  await using core = await createCore();
  const machine = await core.addSource({ type, devices: [card(1), card(2)] });
  await core.loadDriver(new URL('mortal-eepro100.js', import.meta.url));
  await core.settle();
  const [first, second] = core.devices.filter((device) => device.driver);
  if (!first || !second) throw new Error('the driver did not bind both cards');

  console.log(`\nTwo eepro100 cards, ${type === 'qemu' ? 'in QEMU' : 'simulated'}:`);
  await cross('at the start', first, second);

  await core.suspend();
  await core.resume();
  await cross('after suspend and resume', second, first);

  await machine.unplug(second, { surprise: true });
  const third = await machine.plug(card(3));
  await core.settle();
  await cross('after hot-plug', first, third);

  // The handles outlive the worker, and calls wait for its successor.
  await first.call('die').catch(() => {});
  await cross('after its worker was killed', first, third);
  console.log(`  eepro100 is ${first.driver?.state}; restarts: ${first.driver?.stats.restarts}`);
}

try {
  const { values } = parseArgs({ options: { qemu: { type: 'boolean' } } });
  await demonstrate(values.qemu ? 'qemu' : 'simulated');
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
