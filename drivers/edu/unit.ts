/** One edu device. It does one job at a time, and says by an interrupt when that is done. */
import { type DmaBuffer, DriverError, type PciDevice, type Registers } from 'drivercore/driver';

const Register = {
  id: 0x00,
  liveness: 0x04,
  factorial: 0x08,
  status: 0x20,
  causes: 0x24,
  clear: 0x64,
  source: 0x80,
  destination: 0x88,
  length: 0x90,
  command: 0x98,
} as const;
const Status = { computing: 1, interrupts: 0x80 } as const;
const Dma = { run: 1, toRam: 2, interrupt: 4 } as const;
const ABSENT = 0xffff_ffff;
const MEMORY_ADDRESS = 0x4_0000;
/** The device has 4096, but QEMU aborts on a transfer that takes in the last one. */
export const MEMORY_BYTES = 4095;

/** Should an interrupt be lost, the device is looked at this often, and this many times. */
const LOOK_MS = 25;
const LOOKS = 60;

export class Unit {
  readonly #dev: PciDevice<unknown>;
  readonly #registers: Registers;
  #buffer: DmaBuffer | undefined;
  /** While it is unset, jobs are taken and interrupts handled. */
  #refusal: DriverError | undefined;
  #jobs: Promise<unknown> = Promise.resolve();
  #handling: Promise<unknown> = Promise.resolve();
  #interrupts = 0;
  #wake: (() => void) | undefined;
  #quiet = true;

  constructor(dev: PciDevice<unknown>, registers: Registers) {
    this.#dev = dev;
    this.#registers = registers;
  }

  async identify(): Promise<void> {
    const registers = this.#registers;
    const id = await registers.read32(Register.id);
    await registers.write32(Register.liveness, 0x1234_5678);
    if ((id & 0xffff) !== 0xed || (await registers.read32(Register.liveness)) !== 0xedcb_a987) {
      throw new DriverError('ENODEV', 'the device does not answer as an edu');
    }
    // A transfer that the last driver began must end before the device may reach memory again.
    await this.#idle();
    await this.#silence();
  }

  async start(): Promise<void> {
    this.#refusal = undefined;
    this.#quiet = false;
    await this.#registers.write32(Register.status, Status.interrupts);
  }

  /** Lets the running job end, refuses the others, and turns interrupts off. */
  async stop(refusal: DriverError): Promise<void> {
    this.#refusal = refusal;
    this.#wake?.();
    await this.#jobs;
    const wasQuiet = this.#quiet;
    this.#quiet = true;
    await this.#handling;
    // A second try, since a device that is left on may interrupt.
    if (!wasQuiet && this.#dev.present) await this.#silence().catch(() => this.#silence());
  }

  interrupt(): Promise<boolean> | false {
    if (this.#quiet) return false;
    // After a failed access the interrupt is still raised, and comes again.
    return (this.#handling = this.#acknowledge().catch(() => false));
  }

  factorial(n: number): Promise<number> {
    return this.#job(async () => {
      await this.#registers.write32(Register.factorial, n);
      await this.#idle();
      const result = await this.#registers.read32(Register.factorial);
      if (result === ABSENT || result === 0) throw new DriverError('EIO', 'the device gave no result');
      return result;
    });
  }

  write(offset: number, data: Uint8Array): Promise<void> {
    return this.#job(async () => {
      const buffer = await this.#bounceBuffer();
      await buffer.write(0, data);
      await this.#transfer(buffer.address, MEMORY_ADDRESS + offset, data.length, 0);
    });
  }

  read(offset: number, length: number): Promise<Uint8Array> {
    return this.#job(async () => {
      const buffer = await this.#bounceBuffer();
      await this.#transfer(MEMORY_ADDRESS + offset, buffer.address, length, Dma.toRam);
      return buffer.read(0, length);
    });
  }

  #job<T>(run: () => Promise<T>): Promise<T> {
    const result = this.#jobs.then(async () => {
      if (this.#refusal) throw this.#refusal;
      // A job that failed may have left the device busy, and then it would ignore this one.
      await this.#idle();
      return run();
    });
    this.#jobs = result.catch(() => {});
    return result;
  }

  async #bounceBuffer(): Promise<DmaBuffer> {
    return (this.#buffer ??= await this.#dev.allocDma(MEMORY_BYTES));
  }

  async #transfer(source: number, destination: number, length: number, direction: number): Promise<void> {
    if (length === 0) return;
    const registers = this.#registers;
    await Promise.all([
      registers.write32(Register.source, source),
      registers.write32(Register.destination, destination),
      registers.write32(Register.length, length),
    ]);
    await registers.write32(Register.command, Dma.run | Dma.interrupt | direction);
    await this.#idle();
  }

  async #idle(): Promise<void> {
    for (let look = 0; look < LOOKS; look++) {
      const seen = this.#interrupts;
      const registers = this.#registers;
      const [status, command] = await Promise.all([
        registers.read32(Register.status),
        registers.read32(Register.command),
      ]);
      if (status === ABSENT || command === ABSENT)
        throw new DriverError('ENODEV', 'the device does not answer');
      if (!(status & Status.computing) && !(command & Dma.run)) return;
      // An interrupt that came during the reads found nobody to wake.
      if (seen === this.#interrupts) await this.#nextInterrupt();
    }
    throw new DriverError('ETIMEDOUT', 'the device stays busy');
  }

  #nextInterrupt(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, LOOK_MS);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  async #acknowledge(): Promise<boolean> {
    const causes = await this.#registers.read32(Register.causes);
    if (causes === 0 || causes === ABSENT) return false;
    await this.#registers.write32(Register.clear, causes);
    this.#interrupts++;
    this.#wake?.();
    return true;
  }

  async #silence(): Promise<void> {
    await this.#registers.write32(Register.status, 0);
    await this.#registers.write32(Register.clear, 0xffff_ffff);
  }
}
