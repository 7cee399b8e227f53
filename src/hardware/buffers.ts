import { DriverError } from '../base/errors.ts';
import { byteArray, offsetWithin, wholeNumber } from './checks.ts';
import { PAGE } from './layout.ts';
import type { Awaitable, DmaMemory } from './pci.ts';

/** Per attachment, counted in whole pages. */
export const MAX_DMA_BYTES = 16 << 20;

const inPages = (size: number) => Math.ceil(size / PAGE) * PAGE;

/** The DMA buffers of one attachment, which can refer to no others. */
export class Buffers {
  readonly #memory: DmaMemory;
  /** By address. */
  readonly #sizes = new Map<number, number>();
  #held = 0;

  constructor(memory: DmaMemory) {
    this.#memory = memory;
  }

  allocate(bytes: unknown): number {
    const size = wholeNumber(bytes, 'the size of a DMA buffer');
    if (size < 1) throw new DriverError('EINVAL', `a DMA buffer cannot have ${size} bytes`);
    if (this.#held + inPages(size) > MAX_DMA_BYTES) {
      const limit = `a device may have ${MAX_DMA_BYTES >> 20} MB of DMA buffers`;
      throw new DriverError('ENOMEM', `${limit}; this one has ${this.#held} bytes and asks for ${size} more`);
    }
    const address = this.#memory.allocate(size);
    if (address === undefined)
      throw new DriverError('ENOMEM', `the machine has no ${size} bytes free for DMA`);
    this.#sizes.set(address, size);
    this.#held += inPages(size);
    return address;
  }

  read(buffer: unknown, offset: unknown, length: unknown): Awaitable<Uint8Array> {
    const count = wholeNumber(length, 'a length');
    return this.#memory.read(this.#address(buffer, offset, count), count);
  }

  write(buffer: unknown, offset: unknown, data: unknown): Awaitable<void> {
    const bytes = byteArray(data);
    return this.#memory.write(this.#address(buffer, offset, bytes.length), bytes);
  }

  free(buffer: unknown): void {
    const address = this.#address(buffer, 0, 0);
    this.#held -= inPages(this.#sizes.get(address) ?? 0);
    this.#sizes.delete(address);
    this.#memory.free(address);
  }

  freeAll(): void {
    for (const address of this.#sizes.keys()) this.free(address);
  }

  #address(buffer: unknown, offset: unknown, length: number): number {
    const start = wholeNumber(buffer, 'the address of a DMA buffer');
    const size = this.#sizes.get(start);
    if (size === undefined) throw new DriverError('EFAULT', 'the DMA buffer has been freed');
    return start + offsetWithin(offset, length, size, 'the DMA buffer');
  }
}
