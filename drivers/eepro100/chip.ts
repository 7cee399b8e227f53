/** The 8255x's control and status registers. */
import { DriverError, type Registers } from 'drivercore/driver';

const Register = { status: 0, causes: 1, command: 2, mask: 3, pointer: 4, port: 8 } as const;

export const Command = {
  startReceiver: 0x01,
  receiverBase: 0x06,
  startCommands: 0x10,
  resumeCommands: 0x20,
  commandBase: 0x60,
} as const;

/** The flags of a block's status word, then those of its command word. */
export const Block = { done: 0x8000, ok: 0x2000, last: 0x8000, suspend: 0x4000, interrupt: 0x2000 } as const;
/** Both kinds of block have a header of 16 bytes, and then the frame. */
export const HEADER_BYTES = 16;
export const BLOCK_BYTES = 1536;
/** In a block's pointer to its buffers: there are none, and the frame is inside the block. */
export const NO_BUFFERS = 0xffff_ffff;

const RECEIVER_STATE = 0x3c;
const RECEIVER_READY = 0x10;
const PORT_RESET = 0;
const POLLS = 100;

/** What a read of all ones means. */
const absent = () => new DriverError('ENODEV', 'the device does not answer');
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** It counts looks, not time, so a busy host is not taken for a dead device. */
export async function poll(what: string, done: () => Promise<boolean>): Promise<void> {
  for (let look = 0; look < POLLS; look++) {
    if (await done()) return;
    await sleep(1);
  }
  throw new DriverError('ETIMEDOUT', `the device did not ${what}`);
}

export class Chip {
  readonly #registers: Registers;

  constructor(registers: Registers) {
    this.#registers = registers;
  }

  /** Stops both units, and leaves the interrupt masked and low. */
  async reset(): Promise<void> {
    const registers = this.#registers;
    // A reset unmasks the interrupt. QEMU also leaves a raised line high until the causes are written.
    await Promise.all([
      registers.write32(Register.port, PORT_RESET),
      registers.write8(Register.mask, 1),
      registers.write8(Register.causes, 0xff),
    ]);
  }

  unmask(): Promise<void> {
    return this.#registers.write8(Register.mask, 0);
  }

  /** One at a time: the units share the command and pointer registers. */
  async command(command: number, pointer?: number): Promise<void> {
    const registers = this.#registers;
    const accepted = async () => {
      const pending = await registers.read8(Register.command);
      if (pending === 0xff) throw absent();
      return pending === 0;
    };
    const [, , atOnce] = await Promise.all([
      pointer === undefined ? undefined : registers.write32(Register.pointer, pointer),
      registers.write8(Register.command, command),
      accepted(),
    ]);
    if (!atOnce) await poll('accept a command', accepted);
  }

  async status(): Promise<{ causes: number; receiving: boolean }> {
    const word = await this.#registers.read16(Register.status);
    if (word === 0xffff) throw absent();
    return { causes: word >> 8, receiving: (word & RECEIVER_STATE) === RECEIVER_READY };
  }

  acknowledge(causes: number): Promise<void> {
    return this.#registers.write8(Register.causes, causes);
  }
}
