/** One driver on one device, for an author's own tests. */
import type { Fields } from '../base/device-types.ts';
import { DriverError } from '../base/errors.ts';
import { stubDevice } from '../board/stub-devices.ts';
import type { Device, DeviceSpec, Driver } from '../core/api.ts';
import type { Core, DriverOptions } from '../runtime/api.ts';
import { createCore } from '../runtime/index.ts';
import { createMachine, type SimulatedDevice } from '../sim/machine.ts';
import type { Model, ModelDevice } from '../sim/model.ts';

export interface BindOptions<Simulated extends ModelDevice = ModelDevice> extends DriverOptions {
  /** A device model, or a built-in model's name. Without one the device has no hardware. */
  readonly model?: Model<Simulated> | string;
  /** The options of a `model` that is given as an object. */
  readonly modelOptions?: Readonly<Record<string, string>>;
  /** Overrides fields of the device's spec, which is the model's or a stub built from the ID table's first entry. */
  readonly device?: Fields;
}

export interface BoundDriver<Simulated = undefined> extends AsyncDisposable {
  readonly core: Core;
  readonly driver: Driver;
  readonly device: Device;
  /** The simulated device, if there is a `model`. */
  readonly simulated: Simulated;
  readonly close: () => Promise<void>;
}

/** Loads a driver on a core of its own and binds it to one device. Rejects with the reason if either fails. */
export function bindDriver<Simulated extends ModelDevice>(
  module: string | URL,
  options: BindOptions<Simulated> & { readonly model: Model<Simulated> | string },
): Promise<BoundDriver<SimulatedDevice<Simulated>>>;
export function bindDriver(module: string | URL, options?: BindOptions): Promise<BoundDriver>;
export async function bindDriver(
  module: string | URL,
  options: BindOptions = {},
): Promise<BoundDriver<unknown>> {
  const { model, modelOptions = {}, device: overrides, ...driverOptions } = options;
  const machine = createMachine();
  const simulated =
    typeof model === 'string' ? machine.plug(model) : model && machine.plug(model, { options: modelOptions });
  const core = await createCore();
  const close = () => core.close();
  try {
    const driver = await core.loadDriver(module, driverOptions);
    // SAFETY: `addDevice` validates the spec.
    const device = await core.addDevice({
      ...(simulated?.spec ?? stubDevice(driver)),
      ...overrides,
    } as DeviceSpec);
    await core.settle();
    const { whyUnbound } = device;
    if (whyUnbound)
      throw new DriverError(
        whyUnbound.code ?? 'ENODEV',
        `'${device.name}' was not bound: ${whyUnbound.message}`,
      );
    return { core, driver, device, simulated, close, [Symbol.asyncDispose]: close };
  } catch (error) {
    await close();
    throw error;
  }
}
