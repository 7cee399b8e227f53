/** The controller's five byte-wide registers, and I2C transactions on them. */
import { DriverError, type Registers } from 'drivercore/driver';

const PRESCALE_LOW = 0;
const PRESCALE_HIGH = 1;
const CONTROL = 2;
/** Written, the byte to send; read, the byte received. */
const DATA = 3;
/** Written, a command; read, the status. */
const COMMAND = 4;

const ENABLE = 0x80;
const Command = { start: 0x80, stop: 0x40, read: 0x20, write: 0x10, nack: 0x08 } as const;
const Status = { nacked: 0x80, arbitrationLost: 0x20, transferring: 0x02 } as const;

/** The longest that SMBus lets a chip hold the clock low. */
const BYTE_TIMEOUT_MS = 35;

export class Master {
  readonly #registers: Registers;
  readonly #prescale: number;
  #enabled = false;
  #last: Promise<unknown> = Promise.resolve();

  constructor(registers: Registers, prescale: number) {
    this.#registers = registers;
    this.#prescale = prescale;
  }

  enable(): Promise<void> {
    return this.#inTurn(async () => {
      // The prescaler may change only while the core is off.
      await this.#registers.write8(CONTROL, 0);
      await this.#registers.write8(PRESCALE_LOW, this.#prescale & 0xff);
      await this.#registers.write8(PRESCALE_HIGH, this.#prescale >> 8);
      await this.#registers.write8(CONTROL, ENABLE);
      this.#enabled = true;
    });
  }

  disable(): Promise<void> {
    return this.#inTurn(async () => {
      if (!this.#enabled) return;
      await this.#registers.write8(CONTROL, 0);
      this.#enabled = false;
    });
  }

  /** Waits for the transactions under way, even on hardware that has gone, so that none outlives the binding. */
  close(present: boolean): Promise<void> {
    return this.#inTurn(async () => {
      const running = this.#enabled && present;
      this.#enabled = false;
      if (running) await this.#registers.write8(CONTROL, 0);
    });
  }

  transfer(address: number, bytes: readonly number[], length: number): Promise<Uint8Array> {
    return this.#inTurn(async () => {
      if (!this.#enabled) throw new DriverError('ESHUTDOWN', 'the I2C controller is off');
      try {
        if (bytes.length > 0 || length === 0) await this.#write(address, bytes);
        return length > 0 ? await this.#read(address, length) : new Uint8Array();
      } finally {
        await this.#command(Command.stop);
      }
    });
  }

  /** Ops run concurrently, and the wires carry one transaction at a time. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  async #write(address: number, bytes: readonly number[]): Promise<void> {
    await this.#select(address, 0);
    for (const byte of bytes) {
      if (!(await this.#send(byte))) throw new DriverError('EREMOTEIO', 'the chip refused a byte');
    }
  }

  async #read(address: number, length: number): Promise<Uint8Array> {
    await this.#select(address, 1);
    const bytes = new Uint8Array(length);
    for (let index = 0; index < length; index++) {
      await this.#command(Command.read | (index === length - 1 ? Command.nack : 0));
      bytes[index] = await this.#registers.read8(DATA);
    }
    return bytes;
  }

  async #select(address: number, reading: 0 | 1): Promise<void> {
    if (await this.#send((address << 1) | reading, Command.start)) return;
    throw new DriverError('ENXIO', `no chip answers at 0x${address.toString(16)}`);
  }

  /** Whether the byte was acknowledged. */
  async #send(byte: number, flags = 0): Promise<boolean> {
    await this.#registers.write8(DATA, byte);
    return ((await this.#command(Command.write | flags)) & Status.nacked) === 0;
  }

  /** Gives the status once the command is done. */
  async #command(bits: number): Promise<number> {
    await this.#registers.write8(COMMAND, bits);
    const deadline = performance.now() + BYTE_TIMEOUT_MS;
    for (;;) {
      // Taken before the read, so that a worker that was descheduled still gets one look.
      const late = performance.now() > deadline;
      const status = await this.#registers.read8(COMMAND);
      if (status === 0xff) throw new DriverError('ENODEV', 'the I2C controller is gone');
      if (status & Status.arbitrationLost) throw new DriverError('EAGAIN', 'another master took the bus');
      if (!(status & Status.transferring)) return status;
      if (late) throw new DriverError('ETIMEDOUT', 'the I2C bus is stuck');
    }
  }
}
