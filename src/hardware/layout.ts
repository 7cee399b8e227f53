/** Where things go in a machine. Both back ends follow it, so a driver meets the same numbers on each. */
import { DriverError } from '../base/errors.ts';
import { AddressSpace } from './address-space.ts';
import { IrqLine } from './irq-line.ts';
import type { Bar } from './pci.ts';

/** Slots 0 and 1 hold a PC's chipset, and 2 is by custom its display's: it is used only when asked for. */
export const LOWEST_SLOT = 2;
export const HIGHEST_SLOT = 31;
export const IRQ_NUMBERS = [5, 7, 10, 11] as const;

export const PAGE = 4096;
export const RAM_START = 1 << 20;
export const RAM_END = 128 << 20;

export function isSlot(slot: number): boolean {
  return Number.isInteger(slot) && slot >= LOWEST_SLOT && slot <= HIGHEST_SLOT;
}

export class Layout {
  readonly #slots = new Set<number>();
  readonly #windows = {
    mem: new AddressSpace(0xc000_0000, 0xfec0_0000),
    io: new AddressSpace(0xc000, 0x1_0000),
  };
  readonly #lines = IRQ_NUMBERS.map((number) => new IrqLine(number));

  takeSlot(wanted: number | undefined): number {
    if (wanted !== undefined && !isSlot(wanted)) {
      throw new DriverError('EINVAL', `a PCI slot is from ${LOWEST_SLOT} to ${HIGHEST_SLOT}, not ${wanted}`);
    }
    let slot = wanted ?? LOWEST_SLOT + 1;
    if (wanted === undefined) while (this.#slots.has(slot)) slot++;
    if (slot > HIGHEST_SLOT) throw new DriverError('ENOSPC', 'every PCI slot is taken; add another source');
    if (this.#slots.has(slot)) throw new DriverError('EBUSY', `PCI slot addr=${slot.toString(16)} is taken`);
    this.#slots.add(slot);
    return slot;
  }

  placeBar(type: Bar['type'], size: number): Bar {
    const start = this.#windows[type].take(size, size);
    if (start !== undefined) return { type, start, size };
    throw new DriverError('ENOSPC', `there is no room for a BAR of ${size} bytes in ${type} space`);
  }

  vacate(slot: number, bars: readonly (Bar | undefined)[]): void {
    this.#slots.delete(slot);
    for (const bar of bars) if (bar) this.#windows[bar.type].release(bar.start);
  }

  /** `pin` is 1 for INTA. Slots four apart share a line. */
  lineOf(slot: number, pin: number): IrqLine | undefined {
    return pin === 0 ? undefined : this.#lines[(slot + pin - 2) % IRQ_NUMBERS.length];
  }

  line(number: number): IrqLine | undefined {
    return this.#lines.find((line) => line.number === number);
  }
}

export function pciAddress(domain: number, slot: number): string {
  return `${domain.toString(16).padStart(4, '0')}:00:${slot.toString(16).padStart(2, '0')}.0`;
}
