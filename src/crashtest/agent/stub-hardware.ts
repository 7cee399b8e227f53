/** Stub hardware, for a device that has none: registers that keep what is written, and that let any poll end. */
import { DriverError } from '../../base/errors.ts';
import type { DmaBuffer, HardwareAccess, Registers } from '../../driver/hardware.ts';
import type { GenericDevice } from '../../driver/types.ts';
import { link } from './link.ts';
import type { TrackedBinding } from './tasks.ts';

const BAR_SIZE = 1 << 24;
const DMA_BASE = 0x10_0000;
const MAX_DMA_BYTES = 1 << 26;

/** A register's value at its `nth` read since a write. The values cycle through all that a poll may be waiting for. */
function polledValue(value: number, nth: number, bits: number): number {
  const ones = 2 ** bits - 1;
  // Never all ones, which a driver takes for a missing device.
  const guesses = [value, value, 0, ones >>> 1, ones - 1];
  const turn = nth % (guesses.length + bits);
  return guesses[turn] ?? 2 ** (turn - guesses.length);
}

function configOf(dev: GenericDevice): [number, number][] {
  const field = (name: string) => Number(dev[name] ?? 0);
  return [
    [0x00, field('vendor') + field('device') * 0x1_0000],
    [0x02, field('device')],
    [0x08, field('revision') + field('class') * 0x100],
    [0x2c, field('subvendor') + field('subdevice') * 0x1_0000],
    [0x2e, field('subdevice')],
  ];
}

export function stubHardware(
  dev: GenericDevice,
  binding: TrackedBinding,
  inInterrupt: () => boolean,
): HardwareAccess {
  let nextAddress = DMA_BASE;
  const spaces = new Map<string, Registers>();

  function check(offset: number, length: number, size: number): void {
    if (binding.state === 'ended') throw new DriverError('ENODEV', `${dev.name} is no longer bound`);
    if (Number.isInteger(offset) && offset >= 0 && offset + length <= size) return;
    throw new DriverError('EINVAL', `${length} bytes at offset ${offset} lie outside ${size} bytes`);
  }

  function registers(space: string, size: number, initial: [number, number][] = []): Registers {
    const cells = new Map(initial.map(([offset, value]) => [offset, { value, reads: 0 }]));
    const read = (bits: number) => async (offset: number) => {
      check(offset, bits / 8, size);
      if (!dev.present) return 2 ** bits - 1;
      const key = `${space}:${offset}`;
      const cell = cells.get(offset) ?? { value: 0, reads: 0 };
      cells.set(offset, cell);
      binding.registersRead.add(key);
      const preset = link.settings.stubConfig.presets[key];
      if (preset !== undefined || space === 'config') return (preset ?? cell.value) % 2 ** bits;
      // An interrupt handler reads every cause as set at first, and as clear after that read or an acknowledging
      // write.
      if (inInterrupt()) return cell.reads++ === 0 ? 2 ** (bits - 1) - 1 : 0;
      return polledValue(cell.value % 2 ** bits, cell.reads++, bits);
    };
    const write = (bits: number) => async (offset: number, value: number) => {
      check(offset, bits / 8, size);
      cells.set(offset, { value: value >>> 0, reads: Number(inInterrupt()) });
    };
    return {
      size,
      read8: read(8),
      read16: read(16),
      read32: read(32),
      write8: write(8),
      write16: write(16),
      write32: write(32),
    };
  }

  return {
    config: registers('config', 256, configOf(dev)),
    async map(index) {
      check(index, 1, 6);
      const space = spaces.get(String(index)) ?? registers(String(index), BAR_SIZE);
      spaces.set(String(index), space);
      return space;
    },
    requestIrq: async () => check(0, 0, 0),
    async allocDma(size): Promise<DmaBuffer> {
      check(0, size, MAX_DMA_BYTES);
      const [address, bytes] = [nextAddress, new Uint8Array(size)];
      nextAddress += Math.ceil(size / 4096) * 4096;
      return {
        address,
        size,
        async read(offset = 0, length = size - offset) {
          check(offset, length, size);
          return bytes.slice(offset, offset + length);
        },
        async write(offset, data) {
          check(offset, data.length, size);
          bytes.set(data, offset);
        },
        async free() {},
      };
    },
  };
}
