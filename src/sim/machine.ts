import { InputError } from '../base/errors.ts';
import { suggest } from '../base/suggest.ts';
import type { DeviceSpec } from '../core/api.ts';
import { parseDeviceText } from '../hardware/device-text.ts';
import type { IrqLine } from '../hardware/irq-line.ts';
import { Layout, pciAddress } from '../hardware/layout.ts';
import type { Bar } from '../hardware/pci.ts';
import { deviceSpecOf } from '../hardware/session.ts';
import { quoted } from '../input/shape.ts';
import { SimulatedFunction } from './function.ts';
import { type CheckedModel, checkModel, type Model, type ModelDevice, type Slot } from './model.ts';
import { builtInModel } from './models/index.ts';

export interface SimulatedDevice<Device extends ModelDevice = ModelDevice> {
  /** For `core.addDevice`. Its name is its PCI address, or on another bus `MODEL.N`. */
  readonly spec: DeviceSpec;
  readonly slot: number;
  /** What the model's `create` returned. */
  readonly device: Device;
  /** What it would go on doing with no driver; `undefined` when it is quiet. */
  readonly running: string | undefined;
  /** Pulls it out of its slot. It does not tell the core: `device.remove()` does. */
  unplug(): void;
}

/** Slots whose devices share four interrupt lines and one network hub. It needs no closing. */
export interface Machine {
  /** A built-in model, as in `'i82559er,mac=52:54:00:aa:bb:01'`. */
  plug(device: string): SimulatedDevice;
  plug<Device extends ModelDevice>(
    model: Model<Device>,
    settings?: { readonly slot?: number | undefined; readonly options?: Slot['options'] },
  ): SimulatedDevice<Device>;
}

export function createMachine(): Machine {
  return new SimulatedMachine();
}

class SimulatedMachine implements Machine {
  readonly #layout = new Layout();
  readonly #functions = new Set<SimulatedFunction>();
  readonly #names = new Set<string>();

  plug<Device extends ModelDevice>(
    given: string | Model<Device>,
    settings: { readonly slot?: number | undefined; readonly options?: Slot['options'] } = {},
  ): SimulatedDevice<Device> {
    const named = typeof given === 'string' ? parseDeviceText(given) : undefined;
    const model = checkModel(named ? builtInModel(named.model) : given, 'model');
    const { slot: wanted, options = {} } = named ?? settings;
    const slot = this.#layout.takeSlot(wanted);
    const fn = this.#insert(model, slot, options);
    const name = model.bus === 'pci' ? pciAddress(0, slot) : this.#takeName(model.name);
    return {
      spec: deviceSpecOf(fn, { ...model.ids, bus: model.bus }, name),
      slot,
      // SAFETY: it is what `given.create` returned.
      device: fn.device as Device,
      get running() {
        return fn.running;
      },
      unplug: () => {
        if (!this.#functions.delete(fn)) return;
        fn.unplug();
        this.#names.delete(name);
        this.#layout.vacate(slot, fn.bars);
      },
    };
  }

  #takeName(model: string): string {
    let index = 0;
    while (this.#names.has(`${model}.${index}`)) index++;
    this.#names.add(`${model}.${index}`);
    return `${model}.${index}`;
  }

  #insert(model: CheckedModel, slot: number, options: Slot['options']): SimulatedFunction {
    const bars: (Bar | undefined)[] = [];
    const line = this.#layout.lineOf(slot, 1);
    try {
      for (const bar of model.bars) bars.push(bar ? this.#layout.placeBar(bar.type, bar.size) : undefined);
      let fn: SimulatedFunction | undefined;
      const transmit = (frame: Uint8Array) => {
        for (const other of this.#functions) if (other !== fn) other.receive(frame);
      };
      const wiring = { slot, bars, line, transmit, pinChanged: () => this.#drive(line) };
      this.#functions.add((fn = new SimulatedFunction(model, withDefaults(model, options), wiring)));
      return fn;
    } catch (error) {
      this.#layout.vacate(slot, bars);
      throw error;
    }
  }

  #drive(line: IrqLine | undefined): void {
    let high = false;
    for (const fn of this.#functions) high ||= fn.line === line && fn.raisesLine;
    line?.set(high);
  }
}

function withDefaults({ name, options: defaults }: CheckedModel, options: Slot['options']): Slot['options'] {
  const unknown = Object.keys(options).find((key) => !Object.hasOwn(defaults, key));
  if (unknown === undefined) return { ...defaults, ...options };
  const hint = suggest(unknown, Object.keys(defaults));
  throw new InputError(`model '${name}' has no option ${quoted(unknown)}${hint}`);
}
