import { readSync, writeSync } from 'node:fs';
import { DriverError, messageOf } from '../../base/errors.ts';
import { AddressSpace } from '../../hardware/address-space.ts';
import { PAGE, RAM_END, RAM_START } from '../../hardware/layout.ts';
import type { Awaitable, DmaMemory } from '../../hardware/pci.ts';
import type { QemuProcess } from './process.ts';
import type { Qtest } from './qtest.ts';

/** The guest's memory, which all of its devices share. It is read and written as the file that QEMU maps. */
export class GuestRam implements DmaMemory {
  readonly #qemu: QemuProcess;
  readonly #qtest: Qtest;
  readonly #space = new AddressSpace(RAM_START, RAM_END);

  constructor(qemu: QemuProcess, qtest: Qtest) {
    this.#qemu = qemu;
    this.#qtest = qtest;
  }

  allocate(size: number): number | undefined {
    const address = this.#space.take(size, PAGE);
    if (address === undefined) return undefined;
    void this.#qtest.whenIdle(() => {
      try {
        this.#store(address, new Uint8Array(size));
      } catch (error) {
        // QEMU would die anyway when it first touched these pages, and with a less useful message.
        this.#qemu.kill(`was ended, as its memory could not be written (${messageOf(error)})`);
      }
    });
    return address;
  }

  free(address: number): void {
    this.#space.release(address);
  }

  read(address: number, length: number): Awaitable<Uint8Array> {
    return this.#qtest.whenIdle(() => {
      const bytes = new Uint8Array(length);
      readSync(this.#qemu.ram, bytes, 0, length, address);
      return bytes;
    });
  }

  write(address: number, bytes: Uint8Array): Awaitable<void> {
    return this.#qtest.whenIdle(() => this.#store(address, bytes));
  }

  #store(address: number, bytes: Uint8Array): void {
    if (writeSync(this.#qemu.ram, bytes, 0, bytes.length, address) < bytes.length) {
      throw new DriverError('ENOSPC', "the disk that holds QEMU's memory is full");
    }
  }
}
