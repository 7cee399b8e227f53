/** QEMU's test protocol: port and memory accesses as lines of text, answered in order. */
import type { Duplex } from 'node:stream';
import { type Awaitable, allOnes, type Bar, hex, type Width } from '../../hardware/pci.ts';
import { onLines } from './lines.ts';
import { BusyPoll } from './busy-poll.ts';

const SUFFIX = { 1: 'b', 2: 'w', 4: 'l' } as const;
const CONFIG_ADDRESS = 0xcf8;
const CONFIG_DATA = 0xcfc;

/** QEMU aborts on a number that it cannot parse. */
function number(value: number): string {
  if (value >>> 0 === value) return hex(value);
  throw new RangeError(`${value} is not an unsigned 32-bit number`);
}

function readLine(type: Bar['type'], address: number, width: Width): string {
  return `${type === 'io' ? 'in' : 'read'}${SUFFIX[width]} ${number(address)}\n`;
}

function writeLine(type: Bar['type'], address: number, width: Width, value: number): string {
  return `${type === 'io' ? 'out' : 'write'}${SUFFIX[width]} ${number(address)} ${number(value)}\n`;
}

function selectLine(slot: number, offset: number): string {
  return writeLine('io', CONFIG_ADDRESS, 4, 0x8000_0000 + (slot << 11) + (offset & 0xfc));
}

/** Takes the value of a reply; `undefined` when there is none, or QEMU has ended. */
type Taker = (value: number | undefined) => void;
const ignore: Taker = () => {};

/** Everything takes effect in the order of the calls. Once QEMU has ended, reads give all ones. */
export class Qtest {
  /** Replies so far: a sign of life. */
  answered = 0;
  readonly #socket: Duplex;
  /** One for each line that awaits its reply. */
  readonly #takers: Taker[] = [];
  /** Steps that wait their turn. The first is always one that needs QEMU to be idle. */
  readonly #held: { readonly whenIdle: boolean; run(): void }[] = [];
  readonly #busyPoll = new BusyPoll(() => !this.waiting);
  #unsent = '';
  #ended = false;

  constructor(socket: Duplex, onIrq: (irq: number, high: boolean) => void) {
    this.#socket = socket;
    onLines(socket, (line) => {
      if (line.startsWith('IRQ ')) return onIrq(Number(line.slice('IRQ raise '.length)), line[4] === 'r');
      this.answered++;
      this.#takers.shift()?.(line.startsWith('OK ') ? Number(line.slice(3)) : undefined);
      this.#release();
    });
    socket.once('close', () => {
      this.#ended = true;
      for (const take of this.#takers.splice(0)) take(undefined);
      this.#release();
    });
  }

  get waiting(): boolean {
    return this.#takers.length > 0;
  }

  interceptIrqs(): Promise<void> {
    return this.#tell(['irq_intercept_in ioapic\n']);
  }

  read(type: Bar['type'], address: number, width: Width): Promise<number> {
    return this.#ask([readLine(type, address, width)], width);
  }

  write(type: Bar['type'], address: number, width: Width, value: number): Promise<void> {
    return this.#tell([writeLine(type, address, width, value)]);
  }

  readConfig(slot: number, offset: number, width: Width): Promise<number> {
    return this.#ask([selectLine(slot, offset), readLine('io', CONFIG_DATA + (offset & 3), width)], width);
  }

  writeConfig(slot: number, offset: number, width: Width, value: number): Promise<void> {
    return this.#tell([selectLine(slot, offset), writeLine('io', CONFIG_DATA + (offset & 3), width, value)]);
  }

  /**
   * Runs `action` between two accesses, for the memory that QEMU shares. A device does its DMA inside an
   * access, even another device's, so one that is under way could be seen with half a descriptor written.
   */
  whenIdle<T>(action: () => T): Awaitable<T> {
    if (!this.waiting && this.#held.length === 0) return action();
    return new Promise((resolve, reject) => {
      const run = () => {
        try {
          resolve(action());
        } catch (error) {
          reject(error);
        }
      };
      this.#held.push({ whenIdle: true, run });
    });
  }

  #ask(lines: readonly string[], width: Width): Promise<number> {
    return new Promise((resolve) => this.#submit(lines, (value) => resolve(value ?? allOnes(width))));
  }

  #tell(lines: readonly string[]): Promise<void> {
    return new Promise((resolve) => this.#submit(lines, () => resolve()));
  }

  #submit(lines: readonly string[], take: Taker): void {
    if (this.#held.length === 0) this.#send(lines, take);
    else this.#held.push({ whenIdle: false, run: () => this.#send(lines, take) });
  }

  /** `take` is given the reply to the last line. */
  #send(lines: readonly string[], take: Taker): void {
    if (this.#ended) return take(undefined);
    const idle = !this.waiting;
    for (let line = 1; line < lines.length; line++) this.#takers.push(ignore);
    this.#takers.push(take);
    // A lone access goes at once. Those that follow it share one write.
    if (!idle && this.#unsent === '') process.nextTick(this.#flush);
    this.#unsent += lines.join('');
    if (!idle) return;
    this.#flush();
    this.#busyPoll.extend();
  }

  readonly #flush = (): void => {
    if (this.#unsent !== '' && !this.#ended) this.#socket.write(this.#unsent, 'latin1');
    this.#unsent = '';
  };

  #release(): void {
    for (let next = this.#held[0]; next && !(next.whenIdle && this.waiting); next = this.#held[0]) {
      this.#held.shift();
      next.run();
    }
  }
}
