/** The PCI function around a model's device: configuration space, the interrupt pin and the way to memory. */
import type { PciFields } from '../base/device-types.ts';
import { DriverError, InputError, messageOf } from '../base/errors.ts';
import { pciFields } from '../buses/pci.ts';
import { MAX_DMA_BYTES } from '../hardware/buffers.ts';
import type { IrqLine } from '../hardware/irq-line.ts';
import {
  allOnes,
  type Bar,
  CONFIG_SIZE,
  Command,
  Config,
  hex,
  IDLE_COMMAND,
  IRQ_PENDING,
  type PciFunction,
  type Space,
  type Width,
} from '../hardware/pci.ts';
import { checkShape } from '../input/shape.ts';
import { PrivateMemory } from './memory.ts';
import type { CheckedModel, ModelDevice, Slot } from './model.ts';

/** Per binding, since a device that is given one bad pointer may follow it for every frame. */
const MAX_REPORTS = 5;
/** Cache line size, latency timer and interrupt line. From 0x40 on, all is the driver's to write. */
const WRITABLE_HEADER = [0x0c, 0x0d, Config.irqLine];

export interface Wiring {
  readonly slot: number;
  readonly bars: readonly (Bar | undefined)[];
  readonly line: IrqLine | undefined;
  /** Called when the function's `raisesLine` may have changed. */
  pinChanged(): void;
  transmit(frame: Uint8Array): void;
}

export class SimulatedFunction implements PciFunction {
  readonly bars: readonly (Bar | undefined)[];
  readonly line: IrqLine | undefined;
  readonly memory = new PrivateMemory();
  readonly device: ModelDevice;
  readonly #name: string;
  readonly #wiring: Wiring;
  readonly #config = Buffer.alloc(CONFIG_SIZE);
  readonly #timers = new Set<NodeJS.Timeout>();
  #command = IDLE_COMMAND;
  #raised = false;
  #present = true;
  #report: ((message: string) => void) | undefined;
  #reports = 0;

  constructor(model: CheckedModel, options: Slot['options'], wiring: Wiring) {
    this.bars = wiring.bars;
    this.line = wiring.line;
    this.#name = model.name;
    this.#wiring = wiring;
    if (model.bus === 'pci') this.#fillHeader(checkShape(pciFields, model.ids, `model '${model.name}': ids`));
    try {
      this.device = model.create(this.#slot(options));
      if (typeof this.device?.read !== 'function' || typeof this.device.write !== 'function') {
        throw new TypeError("'create' must return an object with the functions 'read' and 'write'");
      }
    } catch (cause) {
      this.unplug();
      throw new InputError(`model '${model.name}': ${messageOf(cause)}`, { cause });
    }
  }

  set report(report: ((message: string) => void) | undefined) {
    this.#report = report;
    this.#reports = 0;
  }

  get raisesLine(): boolean {
    return this.#present && this.#raised && !(this.#command & Command.maskIrq);
  }

  get running(): string | undefined {
    if (!this.#present) return undefined;
    return this.device.running?.() ?? (this.#raised ? 'its interrupt is raised' : undefined);
  }

  unplug(): void {
    this.#present = false;
    for (const timer of this.#timers) clearTimeout(timer);
    this.#wiring.pinChanged();
  }

  read(space: Space, offset: number, width: Width): number {
    if (!this.#answers(space)) return allOnes(width);
    if (space === 'config') {
      this.#config.writeUInt16LE(this.#command, Config.command);
      this.#config.writeUInt16LE(this.#raised ? IRQ_PENDING : 0, Config.status);
      return this.#config.readUIntLE(offset, width);
    }
    try {
      return (this.device.read(space, offset, width) & allOnes(width)) >>> 0;
    } catch (cause) {
      throw this.#failure(`a read at ${hex(offset)}`, cause);
    }
  }

  write(space: Space, offset: number, width: Width, value: number): void {
    if (!this.#answers(space)) return;
    if (space === 'config') return this.#writeConfig(offset, width, value);
    try {
      this.device.write(space, offset, width, value);
    } catch (cause) {
      throw this.#failure(`a write at ${hex(offset)}`, cause);
    }
  }

  receive(frame: Uint8Array): void {
    if (this.device.receive) this.#guarded('a frame', () => this.device.receive?.(frame.slice()));
  }

  #answers(space: Space): boolean {
    if (space === 'config' || !this.#present) return this.#present;
    return (this.#command & (this.bars[space]?.type === 'io' ? Command.io : Command.memory)) !== 0;
  }

  #fillHeader(ids: PciFields): void {
    const config = this.#config;
    config.writeUInt32LE(ids.device * 0x1_0000 + ids.vendor, Config.vendor);
    config.writeUInt32LE(ids.class * 0x100 + ids.revision, Config.revision);
    config.writeUInt32LE(ids.subdevice * 0x1_0000 + ids.subvendor, Config.subvendor);
    for (const [index, bar] of this.bars.entries()) {
      if (bar) config.writeUInt32LE(bar.start + Number(bar.type === 'io'), Config.bar0 + 4 * index);
    }
    config[Config.irqLine] = this.line?.number ?? 0;
    config[Config.irqPin] = 1;
  }

  #writeConfig(offset: number, width: Width, value: number): void {
    if (offset === Config.command) {
      this.#command = value;
      return this.#wiring.pinChanged();
    }
    for (let at = offset; at < offset + width; at++) {
      if (at >= 0x40 || WRITABLE_HEADER.includes(at)) this.#config[at] = value >>> (8 * (at - offset));
    }
  }

  #failure(what: string, cause: unknown): DriverError {
    return new DriverError('EIO', `model '${this.#name}' failed on ${what}: ${messageOf(cause)}`, { cause });
  }

  /** For model code that no request of its own driver is waiting on. */
  #guarded(what: string, action: () => void): void {
    try {
      action();
    } catch (cause) {
      this.#warn(this.#failure(what, cause).message);
    }
  }

  #warn(message: string): void {
    if (this.#reports++ < MAX_REPORTS) this.#report?.(message);
  }

  get #busMaster(): boolean {
    return this.#present && (this.#command & Command.master) !== 0;
  }

  #reach(verb: 'read' | 'write', address: number, length: number): Uint8Array | undefined {
    if (!this.#busMaster || length === 0) return undefined;
    const view = this.memory.view(address, length);
    if (!view)
      this.#warn(`blocked a DMA ${verb} of ${length} bytes at ${hex(address)}, outside the driver's buffers`);
    return view;
  }

  #slot(options: Slot['options']): Slot {
    const busMaster = () => this.#busMaster;
    return {
      number: this.#wiring.slot,
      options,
      get busMaster() {
        return busMaster();
      },
      setIrq: (raised) => {
        if (this.#raised === Boolean(raised)) return;
        this.#raised = !this.#raised;
        this.#wiring.pinChanged();
      },
      readDma: (address, length) => {
        if (length > MAX_DMA_BYTES) throw new RangeError(`a DMA read of ${length} bytes exceeds any buffer`);
        return this.#reach('read', address, length)?.slice() ?? new Uint8Array(length).fill(0xff);
      },
      writeDma: (address, bytes) => this.#reach('write', address, bytes.length)?.set(bytes),
      transmit: (frame) => {
        if (this.#present) this.#wiring.transmit(new Uint8Array(frame));
      },
      after: (ms, action) => {
        const cancel = () => {
          clearTimeout(timer);
          this.#timers.delete(timer);
        };
        // Unreferenced: a device that ticks for ever must not keep the process alive.
        const timer = setTimeout(() => {
          cancel();
          if (this.#present) this.#guarded('a timer', action);
        }, ms).unref();
        this.#timers.add(timer);
        return cancel;
      },
    };
  }
}
