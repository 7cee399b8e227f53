/** The eepro100 driver against a card that misbehaves, or a peer that outruns it. */
import { createMachine, type Model, type ModelDevice, type Slot } from 'drivercore/sim';
import { expect, test } from 'vitest';
import { i82559er } from '../../src/sim/models/eepro100/index.ts';
import { nextEvent, testCore } from './support.ts';

const EEPROM = 14;
const COMMAND = 2;
const broadcast = (serial: number) =>
  Uint8Array.from({ length: 60 }, (_, at) => (at < 6 ? 0xff : serial >> (at % 2 ? 8 : 0)));

async function cardWith(change: (card: ModelDevice) => Partial<ModelDevice>, slotChange?: Partial<Slot>) {
  const model: Model = {
    ...i82559er,
    create(slot) {
      const card = i82559er.create(Object.assign(slot, slotChange));
      const [read, write, receive] = [card.read.bind(card), card.write.bind(card), card.receive?.bind(card)];
      return { read, write, ...(receive && { receive }), running: () => card.running?.(), ...change(card) };
    },
  };
  const { core, logs } = await testCore();
  const plugged = createMachine().plug(model);
  const device = await core.addDevice(plugged.spec);
  await core.loadDriver('drivercore/drivers/eepro100', { timeoutMs: 30_000 });
  await core.settle();
  return { device, plugged, logs };
}

test('one wrong bit in the EEPROM fails the probe', async () => {
  let reads = 0;
  const { device } = await cardWith((card) => ({
    read: (bar, offset, width) =>
      card.read(bar, offset, width) ^ (offset === EEPROM && ++reads === 500 ? 8 : 0),
  }));
  expect(device.whyUnbound).toMatchObject({ code: 'EIO', message: expect.stringMatching(/not 0xbaba/) });
});

test.for([0, -1])('a card whose registers all read %i fails the probe, and is left quiet', async (value) => {
  const { device, plugged } = await cardWith(() => ({ read: () => value }));
  expect(device.whyUnbound).toMatchObject({ reason: 'probe-failed', code: 'EIO' });
  expect(plugged.running).toBeUndefined();
});

test('a frame is sent though every interrupt is lost', async () => {
  const { device } = await cardWith(() => ({}), { setIrq() {} });
  await device.call('send', broadcast(0));
  expect(await device.call('stats')).toMatchObject({ txPackets: 1, interrupts: 0, resets: 0 });
});

test('a card that ignores a command is reset, and then works', async () => {
  let deaf = false;
  const { device, logs } = await cardWith((card) => ({
    write(bar, offset, width, value) {
      if (deaf && offset === COMMAND) deaf = false;
      else card.write(bar, offset, width, value);
    },
  }));
  deaf = true;
  await expect(device.call('send', broadcast(0))).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  await device.call('send', broadcast(1));
  expect(await device.call('stats')).toMatchObject({ txPackets: 1, txErrors: 1, resets: 1 });
  expect(logs).toMatchObject([{ level: 'warn', message: expect.stringMatching(/resetting/) }]);
});

test('after a burst that overruns the receive ring, it delivers what fitted and goes on', async () => {
  const { device, plugged } = await cardWith(() => ({}));
  // A send takes its turn after the interrupt's handler.
  const handlerDone = () => device.call('send', broadcast(0));
  for (let burst = 1; burst <= 2; burst++) {
    const frames: Uint8Array[] = [];
    await new Promise<void>((resolve) => {
      device.on<Uint8Array>('frame', (frame) => frames.push(frame) === 512 && resolve());
      for (let serial = 0; serial < 600; serial++) plugged.device.receive?.(broadcast(serial));
    });
    await handlerDone();
    expect(frames).toEqual(Array.from({ length: 512 }, (_, serial) => broadcast(serial)));
    expect(await device.call('stats')).toMatchObject({ rxOverruns: burst });
    const next = nextEvent(device, 'frame');
    plugged.device.receive?.(broadcast(999));
    expect(await next).toEqual(broadcast(999));
    await handlerDone();
  }
});
