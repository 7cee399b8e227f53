/** The ring of command blocks, through which frames and settings reach the device. */
import type { DmaBuffer } from 'drivercore/driver';
import { BLOCK_BYTES, Block, type Chip, Command, HEADER_BYTES, NO_BUFFERS } from './chip.ts';

const BLOCKS = 64;
export const COMMAND_RING_BYTES = BLOCKS * BLOCK_BYTES;
/** QEMU runs no more than this for one start or resume. */
export const MAX_BATCH = 16;

const Opcode = { setAddress: 1, configure: 2, transmit: 4 } as const;
const MIN_FRAME = 60;
const WHOLE_FRAME = 0x8000;
/** In units of 8 bytes: more than any frame, so that sending starts only when all of it has been fetched. */
const THRESHOLD = 0xe0;

function block(opcode: number, size: number): Buffer {
  const bytes = Buffer.alloc(size);
  bytes.writeUInt16LE(opcode, 2);
  return bytes;
}

/** A short frame is padded with zeros. */
export function transmitBlock(frame: Uint8Array): Buffer {
  const length = Math.max(frame.length, MIN_FRAME);
  const bytes = block(Opcode.transmit, HEADER_BYTES + length);
  bytes.writeUInt32LE(NO_BUFFERS, 8);
  bytes.writeUInt16LE(length | WHOLE_FRAME, 12);
  bytes.writeUInt8(THRESHOLD, 14);
  bytes.set(frame, HEADER_BYTES);
  return bytes;
}

export function addressBlock(mac: Uint8Array): Buffer {
  const bytes = block(Opcode.setAddress, 16);
  bytes.set(mac, 8);
  return bytes;
}

export function configureBlock(promiscuous: boolean): Buffer {
  const settings = {
    0: 22, // the number of bytes
    1: 0x08, // FIFO limits
    6: 0x32, // standard blocks and counters
    7: 0x02, // retry once after an underrun
    8: 0x01, // the PHY is on MII
    10: 0x2e, // a preamble of 7 bytes; the source address is left as it is in the frame
    12: 0x60, // 96 bit times between frames
    14: 0xf2,
    15: 0x48 | Number(promiscuous),
    17: 0x40,
    18: 0xf2, // pad short frames; do not store the CRC
    19: 0x80, // the PHY decides on duplex
    20: 0x3f,
    21: 0x0d, // take every multicast frame
  };
  const bytes = block(Opcode.configure, 8 + 24);
  for (const [index, value] of Object.entries(settings)) bytes.writeUInt8(value, 8 + Number(index));
  return bytes;
}

/** One batch is with the device at a time. It ends in a block that suspends the unit and interrupts. */
export class CommandRing {
  readonly #chip: Chip;
  readonly #memory: DmaBuffer;
  /** Where the next batch begins. */
  #head = 0;
  /** The offsets of the last batch's blocks. */
  #batch: number[] = [];
  /** The block on which the unit is suspended, and its command word without the flags. */
  #tail: { offset: number; opcode: number } | undefined;

  constructor(chip: Chip, memory: DmaBuffer) {
    this.#chip = chip;
    this.#memory = memory;
  }

  /** After a reset of the device. */
  rewind(): void {
    this.#head = 0;
    this.#tail = undefined;
  }

  /** The batch before must be finished. */
  async submit(blocks: readonly Buffer[]): Promise<void> {
    const memory = this.#memory;
    const previous = this.#tail;
    const steps: Promise<void>[] = [];
    this.#batch = [];
    for (const bytes of blocks) {
      const offset = this.#head;
      this.#head = (offset + BLOCK_BYTES) % COMMAND_RING_BYTES;
      bytes.writeUInt32LE(memory.address + this.#head, 4);
      if (this.#batch.push(offset) === blocks.length) {
        this.#tail = { offset, opcode: bytes.readUInt16LE(2) };
        bytes.writeUInt16LE(this.#tail.opcode | Block.suspend | Block.interrupt, 2);
      }
      steps.push(memory.write(offset, bytes));
    }
    // On a resume the unit looks again at the flag that suspended it.
    if (previous) steps.push(memory.write(previous.offset + 2, Uint8Array.of(previous.opcode, 0)));
    // Not in one flight with the command: if a write fails, the unit must not run what was there before.
    await Promise.all(steps);
    if (previous) await this.#chip.command(Command.resumeCommands);
    else await this.#chip.command(Command.startCommands, memory.address);
  }

  /** Whether each block of the batch succeeded; `undefined` while the device is still at it. */
  async outcomes(): Promise<boolean[] | undefined> {
    const words = await Promise.all(this.#batch.map((offset) => this.#memory.read(offset, 2)));
    const statuses = words.map((word) => Buffer.from(word).readUInt16LE());
    if (!statuses.every((status) => status & Block.done)) return undefined;
    return statuses.map((status) => (status & Block.ok) !== 0);
  }
}
