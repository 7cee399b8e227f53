import { AddressSpace } from '../hardware/address-space.ts';
import { PAGE, RAM_END, RAM_START } from '../hardware/layout.ts';
import type { DmaMemory } from '../hardware/pci.ts';

/** One device's memory. As behind an IOMMU, nothing exists in it but its driver's buffers. */
export class PrivateMemory implements DmaMemory {
  readonly #space = new AddressSpace(RAM_START, RAM_END);
  readonly #buffers = new Map<number, Uint8Array>();

  allocate(size: number): number | undefined {
    const address = this.#space.take(size, PAGE);
    if (address !== undefined) this.#buffers.set(address, new Uint8Array(size));
    return address;
  }

  free(address: number): void {
    this.#space.release(address);
    this.#buffers.delete(address);
  }

  read(address: number, length: number): Uint8Array {
    return this.view(address, length)?.slice() ?? new Uint8Array(length).fill(0xff);
  }

  write(address: number, bytes: Uint8Array): void {
    this.view(address, bytes.length)?.set(bytes);
  }

  /** `undefined` unless the whole range is inside one buffer. */
  view(address: number, length: number): Uint8Array | undefined {
    const start = this.#space.holding(address, length)?.start;
    if (start === undefined) return undefined;
    return this.#buffers.get(start)?.subarray(address - start, address - start + length);
  }
}
