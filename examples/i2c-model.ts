/** A simulated OpenCores I2C master with LM75 thermometers on its wires, as `lm75: '0x48=21.5 0x49=-3'`. */
import { defineModel } from 'drivercore/sim';

const [CONTROL, DATA, COMMAND] = [2, 3, 4];
const ENABLE = 0x80;
const [START, STOP, READ, WRITE] = [0x80, 0x40, 0x20, 0x10];
const [NACKED, BUSY, TRANSFERRING] = [0x80, 0x40, 0x02];

/** A transaction's first byte written selects a register; the rest, and all reads, are that register's bytes. */
class Lm75 {
  readonly #registers: number[][];
  #pointer = 0;
  #position = 0;

  constructor(celsius: number) {
    const raw = Math.round(celsius * 2) << 7;
    this.#registers = [[(raw >> 8) & 0xff, raw & 0xff], [0], [75, 0], [80, 0]];
  }

  get shutDown(): boolean {
    return this.#registers[1]?.[0] === 1;
  }

  start(reading: boolean): void {
    this.#position = reading ? 0 : -1;
  }

  write(byte: number): void {
    if (this.#position < 0) this.#pointer = byte & 3;
    else if (this.#pointer !== 0) this.#registers[this.#pointer]?.splice(this.#position, 1, byte);
    this.#position++;
  }

  read(): number {
    return this.#registers[this.#pointer]?.[this.#position++] ?? 0xff;
  }
}

export default defineModel({
  name: 'i2c',
  bus: 'platform',
  ids: { compatible: ['opencores,i2c-ocores'] },
  bars: [{ size: 8 }],
  options: { lm75: '0x48=21.5' },
  create({ options }) {
    const wired = [...(options.lm75 ?? '').matchAll(/(\w+)=(\S+)/g)];
    const chips = new Map(wired.map(([, address, celsius]) => [Number(address), new Lm75(Number(celsius))]));
    const written = new Uint8Array(8);
    let selected: Lm75 | undefined;
    let [received, status] = [0, 0];
    const enabled = () => ((written[CONTROL] ?? 0) & ENABLE) !== 0;

    function run(command: number, byte: number): void {
      if (command & START) {
        selected = chips.get(byte >> 1);
        selected?.start((byte & 1) === 1);
      } else if (command & WRITE) {
        selected?.write(byte);
      } else if (command & READ) {
        received = selected?.read() ?? 0xff;
      }
      status = TRANSFERRING | (selected ? 0 : NACKED) | (command & STOP ? 0 : BUSY);
      if (command & STOP) selected = undefined;
    }

    return {
      chips,
      read(_, offset) {
        if (offset !== COMMAND) return offset === DATA ? received : (written[offset] ?? 0);
        // A command takes one look at the status to finish.
        const seen = status;
        status &= ~TRANSFERRING;
        return seen;
      },
      write(_, offset, __, value) {
        written[offset] = value;
        if (offset === COMMAND && enabled()) run(value, written[DATA] ?? 0);
      },
      running: () => (enabled() ? 'its core is enabled' : undefined),
    };
  },
});
