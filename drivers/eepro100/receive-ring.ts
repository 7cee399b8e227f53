/** The ring of receive descriptors. The one before the head is marked as the last, so none is overwritten. */
import type { DmaBuffer } from 'drivercore/driver';
import { BLOCK_BYTES, Block, type Chip, Command, HEADER_BYTES, NO_BUFFERS } from './chip.ts';

const DESCRIPTORS = 512;
export const RECEIVE_RING_BYTES = DESCRIPTORS * BLOCK_BYTES;
const CAPACITY = BLOCK_BYTES - HEADER_BYTES;
const COUNT_BITS = 0x3fff;
const MIN_FRAME = 14;
/** How many descriptors are fetched at once: few for a lone frame, and more while they are all full. */
const RUNS = { first: 2, growth: 4, longest: 64 };

export class ReceiveRing {
  readonly #chip: Chip;
  readonly #memory: DmaBuffer;
  /** The next descriptor that the device fills. */
  #head = 0;
  #run = RUNS.first;

  constructor(chip: Chip, memory: DmaBuffer) {
    this.#chip = chip;
    this.#memory = memory;
  }

  /** After a reset of the device. */
  async rewind(): Promise<void> {
    this.#head = 0;
    await this.#memory.write(0, this.#emptied(0, DESCRIPTORS));
  }

  /** The ring must have been drained since the unit stopped. */
  start(): Promise<void> {
    return this.#chip.command(Command.startReceiver, this.#memory.address + this.#head * BLOCK_BYTES);
  }

  /** Hands over each frame that has arrived, or `undefined` for a damaged one, for one lap at most. */
  async drain(deliver: (frame: Uint8Array | undefined) => void): Promise<void> {
    for (let total = 0; total < DESCRIPTORS; ) {
      const wanted = Math.min(this.#run, DESCRIPTORS - this.#head);
      const run = await this.#memory.read(this.#head * BLOCK_BYTES, wanted * BLOCK_BYTES);
      const view = new DataView(run.buffer, run.byteOffset, run.length);
      let filled = 0;
      for (
        let at = 0;
        filled < wanted && view.getUint16(at, true) & Block.done;
        at += BLOCK_BYTES, filled++
      ) {
        const length = view.getUint16(at + 12, true) & COUNT_BITS;
        const good = view.getUint16(at, true) & Block.ok && length >= MIN_FRAME && length <= CAPACITY;
        deliver(good ? run.slice(at + HEADER_BYTES, at + HEADER_BYTES + length) : undefined);
      }
      if (filled > 0) await this.#recycle(filled);
      total += filled;
      this.#run = Math.min(RUNS.longest, filled < wanted ? total + RUNS.first : this.#run * RUNS.growth);
      if (filled < wanted) return;
    }
  }

  /** The new end of the list is in place before the old one is lifted. */
  async #recycle(count: number): Promise<void> {
    const first = this.#head;
    const oldEnd = (first + DESCRIPTORS - 1) % DESCRIPTORS;
    this.#head = (first + count) % DESCRIPTORS;
    await Promise.all([
      this.#memory.write(first * BLOCK_BYTES, this.#emptied(first, count)),
      this.#memory.write(oldEnd * BLOCK_BYTES + 2, Uint8Array.of(0, 0)),
    ]);
  }

  /** `count` empty descriptors from `first` on, of which the final one ends the list. */
  #emptied(first: number, count: number): Buffer {
    const bytes = Buffer.alloc((count - 1) * BLOCK_BYTES + HEADER_BYTES);
    for (let index = 0; index < count; index++) {
      const at = index * BLOCK_BYTES;
      bytes.writeUInt16LE(index === count - 1 ? Block.last : 0, at + 2);
      bytes.writeUInt32LE(this.#memory.address + ((first + index + 1) % DESCRIPTORS) * BLOCK_BYTES, at + 4);
      bytes.writeUInt32LE(NO_BUFFERS, at + 8);
      bytes.writeUInt16LE(CAPACITY, at + 14);
    }
    return bytes;
  }
}
