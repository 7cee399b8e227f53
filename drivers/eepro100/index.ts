/** Intel EtherExpress PRO/100 (8255x) Ethernet cards. */
import { DriverError, definePciDriver, driverAttr, errno, type PciDevice } from 'drivercore/driver';
import { Chip } from './chip.ts';
import { COMMAND_RING_BYTES } from './command-ring.ts';
import { readMac } from './eeprom.ts';
import { Nic } from './nic.ts';
import { RECEIVE_RING_BYTES } from './receive-ring.ts';

type Card = PciDevice<Nic>;

const INTEL = 0x8086;
/** Two addresses and a type, then up to 1500 bytes. The card adds the CRC. */
const FRAME_BYTES = { least: 14, most: 1514 };

/** 1 logs what happens to a card, and 2 each frame as well. */
let debug = 0;

export default definePciDriver({
  name: 'eepro100',
  devclass: 'net',
  idTable: [
    { vendor: INTEL, device: 0x1229 }, // 82557, 82558 and 82559
    { vendor: INTEL, device: 0x1209 }, // 82559ER
    { vendor: INTEL, device: 0x2449 }, // inside the 82801BA
  ],
  attributes: {
    debug: driverAttr({
      mode: 0o644,
      show: () => `${debug}\n`,
      store(text) {
        if (!/^\d{1,9}$/.test(text.trim())) return -errno.EINVAL;
        debug = Number(text);
        return 0;
      },
    }),
  },
  deviceAttributes: { address: { show: (dev: Card) => `${dev.drvdata.mac}\n` } },

  async probe(dev: Card) {
    const registers = await dev.map(0);
    // The last driver may have died with the receiver on. It must be off before the card may reach memory.
    await new Chip(registers).reset();
    const nic = new Nic(dev, {
      registers,
      mac: await readMac(registers),
      commands: await dev.allocDma(COMMAND_RING_BYTES),
      received: await dev.allocDma(RECEIVE_RING_BYTES),
      promiscuous: dev.driver.params.promiscuous === true,
      trace(level, message) {
        if (debug >= level) dev.log.info(message);
      },
    });
    dev.drvdata = nic;
    try {
      await dev.requestIrq(() => nic.interrupt());
      await nic.start();
    } catch (error) {
      // The first error is the one to report.
      await nic.stop().catch(() => {});
      throw error;
    }
  },
  remove: (dev: Card) => dev.drvdata.stop(),

  // Every card stops sending before any stops receiving, so sleep loses no frame between them.
  prepare: (dev: Card) => dev.drvdata.closeQueue(),
  suspend: (dev: Card) => dev.drvdata.suspend(),
  resume: (dev: Card) => dev.drvdata.start(),
  complete: (dev: Card) => dev.drvdata.openQueue(),

  ops: {
    mac: (dev: Card) => dev.drvdata.mac,
    stats: (dev: Card) => ({ ...dev.drvdata.stats }),
    /** Resolves when the card has sent it. Frames go out in the order of the calls. */
    send(dev: Card, frame: Uint8Array): Promise<void> {
      if (!(frame instanceof Uint8Array))
        throw new DriverError('EINVAL', 'a frame is a Uint8Array or a Buffer');
      const { least, most } = FRAME_BYTES;
      if (frame.length < least || frame.length > most) {
        const message = `a frame has ${least} to ${most} bytes, not ${frame.length}`;
        throw new DriverError(frame.length > most ? 'EMSGSIZE' : 'EINVAL', message);
      }
      return dev.drvdata.send(frame);
    },
  },
  idempotent: ['mac', 'stats'],
});
