/** One PCI function in QEMU: what firmware would do for it, and then its accesses. */
import type { PciFields } from '../../base/device-types.ts';
import type { IrqLine } from '../../hardware/irq-line.ts';
import type { Layout } from '../../hardware/layout.ts';
import {
  type Awaitable,
  allOnes,
  BAR_COUNT,
  type Bar,
  Config,
  type DmaMemory,
  IDLE_COMMAND,
  type PciFunction,
  type Space,
  type Width,
} from '../../hardware/pci.ts';
import type { Qtest } from './qtest.ts';

const BRIDGE_BARS = 2;
const BarFlag = { io: 1, wide: 4 } as const;
/** The chipset's hot-plug ports. */
const Port = { eject: 0xae08, selectBus: 0xae10 } as const;

export class QemuFunction implements PciFunction {
  readonly bars: (Bar | undefined)[] = [];
  readonly memory: DmaMemory;
  line: IrqLine | undefined;
  readonly #qtest: Qtest;
  readonly #slot: number;
  #present = true;

  constructor(qtest: Qtest, slot: number, memory: DmaMemory) {
    this.#qtest = qtest;
    this.#slot = slot;
    this.memory = memory;
  }

  /** Gives it addresses and an interrupt line, and reads what it is. */
  async enumerate(layout: Layout): Promise<PciFields> {
    const word = async (offset: number) => this.read('config', offset, 2);
    const byte = async (offset: number) => this.read('config', offset, 1);
    const isBridge = ((await byte(Config.headerType)) & 0x7f) !== 0;
    while (this.bars.length < (isBridge ? BRIDGE_BARS : BAR_COUNT)) await this.#assignNextBar(layout);
    this.line = layout.lineOf(this.#slot, await byte(Config.irqPin));
    await this.write('config', Config.irqLine, 1, this.line?.number ?? 0);
    await this.write('config', Config.command, 2, IDLE_COMMAND);
    return {
      vendor: await word(Config.vendor),
      device: await word(Config.vendor + 2),
      subvendor: isBridge ? 0 : await word(Config.subvendor),
      subdevice: isBridge ? 0 : await word(Config.subvendor + 2),
      class: (await this.read('config', Config.revision, 4)) >>> 8,
      revision: await byte(Config.revision),
    };
  }

  /** Without warning, as far as the device knows. Afterwards QEMU would give 0 for its memory, not all ones. */
  async eject(): Promise<void> {
    this.#present = false;
    await Promise.all([
      this.#qtest.write('io', Port.selectBus, 4, 0),
      this.#qtest.write('io', Port.eject, 4, 2 ** this.#slot),
    ]);
  }

  read(space: Space, offset: number, width: Width): Awaitable<number> {
    if (!this.#present) return allOnes(width);
    if (space === 'config') return this.#qtest.readConfig(this.#slot, offset, width);
    const bar = this.bars[space];
    return bar ? this.#qtest.read(bar.type, bar.start + offset, width) : allOnes(width);
  }

  write(space: Space, offset: number, width: Width, value: number): Awaitable<void> {
    if (!this.#present) return;
    if (space === 'config') return this.#qtest.writeConfig(this.#slot, offset, width, value);
    const bar = this.bars[space];
    return bar && this.#qtest.write(bar.type, bar.start + offset, width, value);
  }

  /** A BAR keeps only the address bits above its size. A 64-bit one takes up the next as well. */
  async #assignNextBar(layout: Layout): Promise<void> {
    const offset = Config.bar0 + 4 * this.bars.length;
    await this.write('config', offset, 4, allOnes(4));
    const kept = await this.read('config', offset, 4);
    const type = kept & BarFlag.io ? 'io' : 'mem';
    const mask = kept & (type === 'io' ? ~3 : ~15);
    const wide = type === 'mem' && (kept & BarFlag.wide) !== 0;
    const size = (mask & -mask) >>> 0 || (wide ? 2 ** 32 : 0);
    const bar = size > 0 ? layout.placeBar(type, size) : undefined;
    this.bars.push(bar);
    if (wide) this.bars.push(undefined);
    await this.write('config', offset, 4, bar?.start ?? 0);
  }
}
