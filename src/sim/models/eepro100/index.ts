/** Intel's 8255x Ethernet controller, as its registers show it. A command is over when its write returns. */
import { defineModel, type Model, type ModelDevice, type Slot } from '../../model.ts';
import { CommandUnit, CuState } from './command-unit.ts';
import { Eeprom } from './eeprom.ts';
import { Cause } from './layout.ts';
import { ReceiveUnit, RuState } from './receive-unit.ts';

const Register = {
  status: 0,
  causes: 1,
  command: 2,
  mask: 3,
  pointer: 4,
  port: 8,
  eeprom: 14,
  mdi: 16,
} as const;
const REGISTER_BYTES = 64;
const FLASH_BAR = 2;
const Mask = { all: 1, raiseSoftware: 2, byCause: 0xf0 } as const;
const Port = { reset: 0, selfTest: 1, selectiveReset: 2 } as const;
const Mdi = { read: 2, ready: 1 << 28, interrupt: 1 << 29 } as const;
/** Control, status, the two ID words, and both ends' abilities: a link that is up at 100 Mbit/s. */
const PHY = [0x3000, 0x782d, 0x02a8, 0x0154, 0x05e1, 0x45e1];

class Eepro100 implements ModelDevice {
  readonly #slot: Slot;
  readonly #mac: Buffer;
  readonly #eeprom: Eeprom;
  readonly #registers = Buffer.alloc(REGISTER_BYTES);
  #receiver: ReceiveUnit;
  #commands: CommandUnit;
  #causes = 0;
  #countersAddress = 0;

  constructor(slot: Slot) {
    this.#slot = slot;
    const mac = slot.options.mac || `52:54:00:12:34:${slot.number.toString(16).padStart(2, '0')}`;
    this.#mac = Buffer.from(mac.replace(/[:-]/g, ''), 'hex');
    this.#eeprom = new Eeprom(this.#mac);
    this.#receiver = new ReceiveUnit(slot, this.#mac, this.#raise);
    this.#commands = new CommandUnit(slot, this.#receiver, this.#raise);
  }

  read(bar: number, offset: number, width: number): number {
    if (bar === FLASH_BAR || offset >= REGISTER_BYTES) return 0;
    const registers = this.#registers;
    registers[Register.status] = (this.#commands.state << 6) | (this.#receiver.state << 2);
    registers[Register.causes] = this.#causes;
    registers[Register.eeprom] = this.#eeprom.pins;
    return registers.readUIntLE(offset, width);
  }

  write(bar: number, offset: number, width: number, value: number): void {
    if (bar === FLASH_BAR || offset >= REGISTER_BYTES) return;
    this.#registers.writeUIntLE(value, offset, width);
    for (let at = offset; at < offset + width; at++) this.#written(at, this.#registers.readUInt8(at));
    this.#raise(0);
  }

  receive(frame: Uint8Array): void {
    this.#receiver.receive(frame);
  }

  running(): string | undefined {
    if (this.#receiver.state === RuState.ready) return 'its receiver is on, and would write frames to memory';
    return this.#commands.state === CuState.active ? 'its command unit is active' : undefined;
  }

  readonly #raise = (causes: number): void => {
    this.#causes |= causes;
    const mask = this.#registers.readUInt8(Register.mask);
    this.#slot.setIrq(!(mask & Mask.all) && (this.#causes & ~(mask & Mask.byCause)) !== 0);
  };

  /** A register of several bytes acts when its last byte is written. */
  #written(offset: number, byte: number): void {
    if (offset === Register.causes) this.#causes &= ~byte;
    else if (offset === Register.command) this.#command(byte);
    else if (offset === Register.eeprom) this.#eeprom.pins = byte;
    else if (offset === Register.port + 3) this.#port(this.#registers.readUInt32LE(Register.port));
    else if (offset === Register.mdi + 3) this.#mdi(this.#registers.readUInt32LE(Register.mdi));
    else if (offset === Register.mask && byte & Mask.raiseSoftware) {
      this.#registers[Register.mask] = byte & ~Mask.raiseSoftware;
      this.#causes |= Cause.software;
    }
  }

  #command(byte: number): void {
    const pointer = this.#registers.readUInt32LE(Register.pointer);
    this.#registers[Register.command] = 0;
    const forReceiver = byte & 0x07;
    if (forReceiver === 1) this.#receiver.start(pointer);
    else if (forReceiver === 2) this.#receiver.resume();
    else if (forReceiver === 4) this.#receiver.abort();
    else if (forReceiver === 6) this.#receiver.base = pointer;
    const forCommands = byte & 0xf0;
    if (forCommands === 0x10) this.#commands.start(pointer);
    else if (forCommands === 0x20) this.#commands.resume();
    else if (forCommands === 0x40) this.#countersAddress = pointer;
    else if (forCommands === 0x60) this.#commands.base = pointer;
    else if (forCommands === 0x50 || forCommands === 0x70) this.#dumpCounters(forCommands === 0x70);
  }

  /** Sixteen counters, and a word that says that they are all there. */
  #dumpCounters(clear: boolean): void {
    const dump = Buffer.alloc(68);
    dump.writeUInt32LE(this.#commands.sent >>> 0, 0);
    dump.writeUInt32LE(this.#receiver.received >>> 0, 36);
    dump.writeUInt32LE(this.#receiver.dropped >>> 0, 48);
    dump.writeUInt32LE(clear ? 0xa007 : 0xa005, 64);
    this.#slot.writeDma(this.#countersAddress, dump);
    if (clear) this.#commands.sent = this.#receiver.received = this.#receiver.dropped = 0;
  }

  #port(value: number): void {
    const action = value % 16;
    // A signature that is not zero, then a result with no failure in it.
    if (action === Port.selfTest)
      this.#slot.writeDma(value - action, Uint8Array.of(255, 255, 255, 255, 0, 0, 0, 0));
    if (action > Port.selectiveReset) return;
    this.#registers.fill(0);
    this.#causes = 0;
    if (action === Port.selectiveReset) {
      this.#receiver.state = RuState.idle;
      this.#commands.state = CuState.idle;
      return;
    }
    this.#receiver = new ReceiveUnit(this.#slot, this.#mac, this.#raise);
    this.#commands = new CommandUnit(this.#slot, this.#receiver, this.#raise);
  }

  #mdi(value: number): void {
    const answer = ((value >> 21) & 31) === 1 ? (PHY[(value >> 16) & 31] ?? 0) : 0xffff;
    const data = ((value >> 26) & 3) === Mdi.read ? answer : value & 0xffff;
    this.#registers.writeInt32LE((value & ~0xffff) | Mdi.ready | data, Register.mdi);
    if (value & Mdi.interrupt) this.#causes |= Cause.mdi;
  }
}

function variant(name: string, device: number, revision: number): Model {
  return defineModel({
    name,
    ids: { vendor: 0x8086, device, subvendor: 0x1af4, subdevice: 0x1100, class: 0x020000, revision },
    bars: [{ size: 4096 }, { type: 'io', size: REGISTER_BYTES }, { size: 128 << 10 }],
    // Without one, the address ends in the slot's number.
    options: { mac: '' },
    create: (slot) => new Eepro100(slot),
  });
}

export const i82559er = variant('i82559er', 0x1209, 9);
export const i82557b = variant('i82557b', 0x1229, 2);
