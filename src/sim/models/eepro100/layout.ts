/** What the command and receive units have in common. */
import type { Slot } from '../../model.ts';

export const Cause = {
  command: 0x80,
  frame: 0x40,
  commandsStopped: 0x20,
  receiverStopped: 0x10,
  mdi: 0x08,
  software: 0x04,
} as const;

/** The flags of a block's status word, then those of its command word. */
export const Block = { done: 0x8000, ok: 0x2000, last: 0x8000, suspend: 0x4000, interrupt: 0x2000 } as const;

export const MIN_FRAME = 60;

export function readBlock(slot: Slot, address: number, length: number): Buffer {
  const bytes = slot.readDma(address, length);
  return Buffer.from(bytes.buffer, bytes.byteOffset, length);
}

export function writeWord(slot: Slot, address: number, word: number): void {
  slot.writeDma(address, Uint8Array.of(word, word >> 8));
}
