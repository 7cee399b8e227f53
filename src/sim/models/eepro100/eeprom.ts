const Pin = { clock: 1, select: 2, toChip: 4, fromChip: 8 } as const;
const WORDS = 64;
const ADDRESS_BITS = 6;
const READ = 0b110;
const CHECKSUM = 0xbaba;

/** A serial EEPROM of 64 words that holds a MAC address. It cannot be written. */
export class Eeprom {
  readonly #words = new Uint16Array(WORDS);
  #pins = 0;
  /** The bits clocked in, from the start bit on. */
  #instruction = 0;
  /** The word being clocked out, once the instruction is whole. */
  #data: number | undefined;
  #output = true;

  constructor(mac: Buffer) {
    for (let word = 0; word < 3; word++) this.#words[word] = mac.readUInt16LE(2 * word);
    this.#words[WORDS - 1] = CHECKSUM - this.#words.reduce((sum, word) => sum + word);
  }

  get pins(): number {
    return this.#pins | (this.#output ? Pin.fromChip : 0);
  }

  set pins(pins: number) {
    const rising = pins & ~this.#pins & Pin.clock;
    this.#pins = pins & (Pin.clock | Pin.select | Pin.toChip);
    if (pins & Pin.select) {
      if (rising) this.#clock(pins & Pin.toChip ? 1 : 0);
      return;
    }
    this.#instruction = 0;
    this.#data = undefined;
    this.#output = true;
  }

  #clock(bit: number): void {
    if (this.#data !== undefined) {
      this.#output = (this.#data & 0x8000) !== 0;
      this.#data = (this.#data << 1) & 0xffff;
      return;
    }
    this.#instruction = (this.#instruction << 1) | bit;
    const opcode = this.#instruction >> ADDRESS_BITS;
    if (opcode < 0b100) return;
    this.#data = opcode === READ ? this.#words[this.#instruction % WORDS] : 0xffff;
    // This zero tells a driver how wide an address is.
    this.#output = false;
  }
}
