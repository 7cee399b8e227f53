/** The serial EEPROM, clocked by hand. Accesses keep their order, so all of it is asked for at once. */
import { DriverError, type Registers } from 'drivercore/driver';

const CONTROL = 0x0e;
const Pin = { clock: 1, select: 2, toChip: 4, fromChip: 8 } as const;
const READ = 0b110;
const CHECKSUM = 0xbaba;

/** Clocks `count` bits of `bits` in, highest first, and gives the last `answered` bits that came out. */
async function exchange(
  registers: Registers,
  bits: number,
  count: number,
  answered: number,
): Promise<number> {
  const steps: Promise<number | void>[] = [];
  for (let bit = count - 1; bit >= 0; bit--) {
    const pins = Pin.select | ((bits >> bit) & 1 ? Pin.toChip : 0);
    steps.push(registers.write16(CONTROL, pins), registers.write16(CONTROL, pins | Pin.clock));
    if (bit < answered) steps.push(registers.read16(CONTROL));
  }
  steps.push(registers.write16(CONTROL, 0));
  const samples = (await Promise.all(steps)).filter((step) => typeof step === 'number');
  return samples.reduce((word, pins) => (word << 1) | (pins & Pin.fromChip ? 1 : 0), 0);
}

/** The chip answers the last bit of an address with a zero. There are parts of 64 and of 256 words. */
async function addressBits(registers: Registers): Promise<number> {
  const bits = Math.clz32(~((await exchange(registers, READ << 24, 27, 24)) << 8)) + 1;
  if (bits === 6 || bits === 8) return bits;
  throw new DriverError('EIO', 'the EEPROM does not answer');
}

export async function readMac(registers: Registers): Promise<Buffer> {
  // The last driver may have died in the middle of an exchange, with the chip still selected.
  await registers.write16(CONTROL, 0);
  const width = await addressBits(registers);
  const words = await Promise.all(
    Array.from({ length: 1 << width }, (_, address) =>
      exchange(registers, ((READ << width) | address) << 16, 3 + width + 16, 16),
    ),
  );
  const sum = words.reduce((total, word) => total + word) & 0xffff;
  if (sum === CHECKSUM) return Buffer.from(words.slice(0, 3).flatMap((word) => [word & 0xff, word >> 8]));
  throw new DriverError(
    'EIO',
    `the EEPROM is corrupt: its words add up to 0x${sum.toString(16)}, not 0xbaba`,
  );
}
