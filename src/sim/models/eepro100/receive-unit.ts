import type { Slot } from '../../model.ts';
import { Block, Cause, MIN_FRAME, readBlock, writeWord } from './layout.ts';

export const RuState = { idle: 0, suspended: 1, noResources: 2, ready: 4 } as const;
const Match = { own: 0, group: 2, other: 4 } as const;
const MAX_FRAME = 1518;
const HEADER = 16;

/** Filters frames by their destination, and stores them along a list of descriptors. */
export class ReceiveUnit {
  state: number = RuState.idle;
  base = 0;
  address: Buffer;
  groups: Buffer[] = [];
  promiscuous = false;
  allGroups = false;
  received = 0;
  dropped = 0;
  #next = 0;
  readonly #slot: Slot;
  readonly #raise: (causes: number) => void;

  constructor(slot: Slot, address: Buffer, raise: (causes: number) => void) {
    this.#slot = slot;
    this.address = address;
    this.#raise = raise;
  }

  start(pointer: number): void {
    this.#next = pointer;
    this.state = RuState.ready;
  }

  resume(): void {
    if (this.state === RuState.suspended) this.state = RuState.ready;
  }

  abort(): void {
    if (this.state === RuState.ready) this.#raise(Cause.receiverStopped);
    this.state = RuState.idle;
  }

  receive(sent: Uint8Array): void {
    const frame = sent.length < MIN_FRAME ? Buffer.concat([sent], MIN_FRAME) : sent;
    const match = this.#match(frame);
    if (match === undefined || frame.length > MAX_FRAME) return;
    if (this.state !== RuState.ready || !this.#slot.busMaster) {
      this.dropped++;
      if (this.state === RuState.noResources) this.#raise(Cause.receiverStopped);
      return;
    }
    const at = (this.base + this.#next) >>> 0;
    const descriptor = readBlock(this.#slot, at, HEADER);
    const count = Math.min(frame.length, descriptor.readUInt16LE(14));
    this.#slot.writeDma(at + HEADER, frame.subarray(0, count));
    writeWord(this.#slot, at + 12, count);
    writeWord(this.#slot, at, Block.done | Block.ok | match);
    this.received++;
    this.#next = descriptor.readUInt32LE(4);
    const command = descriptor.readUInt16LE(2);
    if (command & Block.last) this.state = RuState.noResources;
    else if (command & Block.suspend) this.state = RuState.suspended;
    this.#raise(Cause.frame | (this.state === RuState.ready ? 0 : Cause.receiverStopped));
  }

  #match(frame: Uint8Array): number | undefined {
    const destination = Buffer.from(frame.subarray(0, 6));
    if (destination.equals(this.address)) return Match.own;
    const listed = () =>
      destination.every((byte) => byte === 0xff) || this.groups.some((group) => group.equals(destination));
    if (destination.readUInt8(0) & 1 && (this.allGroups || listed())) return Match.group;
    return this.promiscuous ? Match.other : undefined;
  }
}
