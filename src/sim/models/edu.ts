/** QEMU's teaching device: a factorial unit, and DMA to and from a buffer of its own. */
import { defineModel, type ModelDevice, type Slot } from '../model.ts';

const Register = {
  id: 0x00,
  liveness: 0x04,
  factorial: 0x08,
  status: 0x20,
  causes: 0x24,
  raise: 0x60,
  clear: 0x64,
  source: 0x80,
  destination: 0x88,
  length: 0x90,
  command: 0x98,
} as const;
const FACTORIAL_INTERRUPTS = 0x80;
const Cause = { factorial: 1, dma: 0x100 } as const;
const Dma = { run: 1, toRam: 2, interrupt: 4 } as const;
const BUFFER_ADDRESS = 0x4_0000;
/** QEMU's range check leaves out the last byte of the page. */
const BUFFER_SIZE = 4095;

function factorial(n: number): number {
  let product = 1;
  // From 34 on it is 0 in 32 bits.
  for (let factor = Math.min(n, 34); factor > 1; factor--) product = Math.imul(product, factor);
  return product;
}

class Edu implements ModelDevice {
  readonly #slot: Slot;
  readonly #transferMs: number;
  readonly #buffer = new Uint8Array(BUFFER_SIZE);
  readonly #registers = new Map<number, number>([[Register.id, 0x0100_00ed]]);

  constructor(slot: Slot) {
    this.#slot = slot;
    this.#transferMs = Number(slot.options.delay);
    if (!(this.#transferMs >= 0 && this.#transferMs <= 60_000)) {
      throw new RangeError('delay must be from 0 to 60000 milliseconds');
    }
  }

  read(_bar: number, offset: number, width: number): number {
    const readable = offset !== Register.raise && offset !== Register.clear;
    return width === 4 && readable && Object.values<number>(Register).includes(offset)
      ? this.#get(offset)
      : -1;
  }

  write(_bar: number, offset: number, width: number, value: number): void {
    if (width !== 4) return;
    const registers = this.#registers;
    if (offset === Register.liveness) registers.set(offset, ~value);
    else if (offset === Register.status) registers.set(offset, value & FACTORIAL_INTERRUPTS);
    else if (offset === Register.raise) this.#raise(value);
    else if (offset === Register.clear) this.#setCauses(this.#get(Register.causes) & ~value);
    else if (offset === Register.factorial) {
      registers.set(offset, factorial(value));
      if (this.#get(Register.status)) this.#raise(Cause.factorial);
    } else if (offset >= Register.source && offset <= Register.command && !this.#transferring) {
      if (offset !== Register.command) registers.set(offset, value);
      else if (value & Dma.run) this.#startTransfer(value);
    }
  }

  running(): string | undefined {
    if (this.#transferring) return 'a DMA transfer is under way';
    return this.#get(Register.status) ? 'its factorial interrupt is enabled' : undefined;
  }

  get #transferring(): boolean {
    return (this.#get(Register.command) & Dma.run) !== 0;
  }

  #get(register: number): number {
    return this.#registers.get(register) ?? 0;
  }

  #raise(causes: number): void {
    this.#setCauses(this.#get(Register.causes) | causes);
  }

  #setCauses(causes: number): void {
    this.#registers.set(Register.causes, causes);
    this.#slot.setIrq(causes !== 0);
  }

  #startTransfer(command: number): void {
    const toRam = (command & Dma.toRam) !== 0;
    const length = this.#get(Register.length);
    const ram = this.#get(toRam ? Register.destination : Register.source);
    const start = this.#get(toRam ? Register.source : Register.destination) - BUFFER_ADDRESS;
    if (start < 0 || length === 0 || start + length > BUFFER_SIZE) {
      throw new RangeError(
        `the transfer is not inside the device's ${BUFFER_SIZE} bytes, which would abort QEMU`,
      );
    }
    this.#registers.set(Register.command, command);
    const finish = () => {
      if (toRam) this.#slot.writeDma(ram, this.#buffer.subarray(start, start + length));
      else this.#buffer.set(this.#slot.readDma(ram, length), start);
      this.#registers.set(Register.command, command & ~Dma.run);
      if (command & Dma.interrupt) this.#raise(Cause.dma);
    };
    if (this.#transferMs > 0) this.#slot.after(this.#transferMs, finish);
    else finish();
  }
}

export const edu = defineModel<ModelDevice>({
  name: 'edu',
  ids: {
    vendor: 0x1234,
    device: 0x11e8,
    subvendor: 0x1af4,
    subdevice: 0x1100,
    class: 0x00ff00,
    revision: 0x10,
  },
  bars: [{ size: 1 << 20 }],
  // The milliseconds that a transfer takes. With none, a test's outcome does not depend on a clock.
  options: { delay: '0' },
  create: (slot) => new Edu(slot),
});
