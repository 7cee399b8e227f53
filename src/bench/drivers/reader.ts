/** The driver of the `frames` suite's register cells. It reads the register in which an edu says what it is. */
import type { Registers } from '../../driver/hardware.ts';
import type { PciDevice } from '../../driver/types.ts';

export default {
  name: 'reader',
  bus: 'pci',
  idTable: [{ vendor: 0x1234, device: 0x11e8 }],
  async probe(dev: PciDevice<Registers>) {
    dev.drvdata = await dev.map(0);
  },
  ops: {
    /** Gives how many reads of `count` gave `expected`. */
    async read(
      { drvdata: registers }: PciDevice<Registers>,
      count: number,
      atOnce: number,
      expected: number,
    ) {
      let right = 0;
      async function lane() {
        for (let done = 0; done < count; done += atOnce)
          if ((await registers.read32(0)) === expected) right++;
      }
      await Promise.all(Array.from({ length: atOnce }, lane));
      return right;
    },
  },
};
