import type { Slot } from '../../model.ts';
import { Block, Cause, readBlock, writeWord } from './layout.ts';
import type { ReceiveUnit } from './receive-unit.ts';

export const CuState = { idle: 0, suspended: 1, active: 2 } as const;
const Opcode = { setAddress: 1, configure: 2, setGroups: 3, transmit: 4 } as const;
const BY_DESCRIPTORS = 8;
/** As in QEMU. It also bounds the work that a circular list can cause. */
const BLOCKS_PER_RUN = 16;
const MAX_TRANSMIT = 2600;

/** Runs a linked list of command blocks. */
export class CommandUnit {
  state: number = CuState.idle;
  base = 0;
  sent = 0;
  #next = 0;
  readonly #slot: Slot;
  readonly #receiver: ReceiveUnit;
  readonly #raise: (causes: number) => void;

  constructor(slot: Slot, receiver: ReceiveUnit, raise: (causes: number) => void) {
    this.#slot = slot;
    this.#receiver = receiver;
    this.#raise = raise;
  }

  start(pointer: number): void {
    this.#next = pointer;
    this.resume();
  }

  resume(): void {
    this.state = CuState.active;
    if (!this.#slot.busMaster) return;
    for (let count = 0; count < BLOCKS_PER_RUN && this.state === CuState.active; count++) this.#step();
  }

  #step(): void {
    const at = (this.base + this.#next) >>> 0;
    const header = readBlock(this.#slot, at, 8);
    const command = header.readUInt16LE(2);
    this.#next = header.readUInt32LE(4);
    this.#execute(command, at + 8);
    writeWord(this.#slot, at, Block.done | Block.ok);
    if (command & Block.interrupt) this.#raise(Cause.command);
    if (!(command & (Block.last | Block.suspend))) return;
    this.state = command & Block.last ? CuState.idle : CuState.suspended;
    this.#raise(Cause.commandsStopped);
  }

  #execute(command: number, body: number): void {
    const receiver = this.#receiver;
    const read = (offset: number, length: number) => readBlock(this.#slot, body + offset, length);
    const opcode = command & 7;
    if (opcode === Opcode.setAddress) receiver.address = read(0, 6);
    else if (opcode === Opcode.configure) {
      const settings = read(0, 22);
      receiver.promiscuous = (settings.readUInt8(15) & 1) !== 0;
      receiver.allGroups = (settings.readUInt8(21) & 8) !== 0;
    } else if (opcode === Opcode.setGroups) {
      const count = Math.floor((read(0, 2).readUInt16LE() & 0x3fff) / 6);
      receiver.groups = Array.from({ length: count }, (_, index) => read(2 + 6 * index, 6));
    } else if (opcode === Opcode.transmit) {
      this.#slot.transmit(this.#gather(body, (command & BY_DESCRIPTORS) !== 0));
      this.sent++;
    }
  }

  /** The bytes inside the block, then those that its descriptors point at. */
  #gather(body: number, byDescriptors: boolean): Uint8Array {
    const parts: Uint8Array[] = [];
    let room = MAX_TRANSMIT;
    const take = (address: number, count: number) => {
      const length = Math.min(count & 0x3fff, room);
      parts.push(this.#slot.readDma(address, length));
      room -= length;
    };
    const head = readBlock(this.#slot, body, 8);
    take(body + 8, head.readUInt16LE(4));
    const table = readBlock(this.#slot, head.readUInt32LE(0), byDescriptors ? 8 * head.readUInt8(7) : 0);
    for (let at = 0; at < table.length; at += 8) take(table.readUInt32LE(at), table.readUInt16LE(at + 4));
    return Buffer.concat(parts);
  }
}
