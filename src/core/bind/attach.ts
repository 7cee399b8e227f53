/** One probe of one device by one generation: the step that a first bind and a recovery share. */
import type { Fields } from '../../base/device-types.ts';
import { codeOf, DriverError, messageOf } from '../../base/errors.ts';
import { Attachment, type Binding } from './binding.ts';
import { runCallback, withBusLock } from './callback.ts';
import type { DeviceNode } from '../model/device.ts';
import type { DriverNode } from '../model/driver.ts';
import type { Generation } from '../lifecycle/generation.ts';

export type ProbeOutcome =
  | { readonly kind: 'probed'; readonly attachment: Attachment }
  | { readonly kind: 'failed'; readonly error: DriverError }
  /** It says nothing about the device: the driver died, or a supplier was restarting. */
  | { readonly kind: 'interrupted'; readonly by?: Binding };

/** The caller holds the device's mutex. */
export async function attach(binding: Binding, generation: Generation, id: Fields): Promise<ProbeOutcome> {
  const { device, driver } = binding;
  await device.hardwareClosed;
  return withBusLock(binding, async (): Promise<ProbeOutcome> => {
    if (!generation.open || binding.teardown || !device.present) return { kind: 'interrupted' };
    let attachment: Attachment | undefined;
    try {
      const current = (attachment = new Attachment(binding, generation));
      const { name, fields, resources, platformData, devnode } = device.spec;
      const request = { name, bus: driver.bus.name, fields, resources, platformData, devnode, id };
      await runCallback(current, 'probe', () =>
        current.instance.probe(current.id, { ...request, restored: binding.checkpoint }),
      );
      current.probed = true;
      driver.history.acquit(device);
      return { kind: 'probed', attachment: current };
    } catch (error) {
      attachment?.detach();
      if (generation.dead) return { kind: 'interrupted' };
      driver.history.acquit(device);
      if (attachment?.blockedOn) return { kind: 'interrupted', by: attachment.blockedOn };
      return { kind: 'failed', error: asDriverError(error) };
    }
  });
}

function asDriverError(error: unknown): DriverError {
  return error instanceof DriverError
    ? error
    : new DriverError(codeOf(error), messageOf(error), { cause: error });
}

/** Runs `probe` under the device's mutex; for a suspect, also while no other suspect is probed. */
export function inProbeTurn<T>({ device, driver }: Binding, probe: () => Promise<T>): Promise<T> {
  const locked = () => device.mutex.runExclusive(probe);
  return driver.history.isSuspect(device) ? driver.suspectTurn.runExclusive(locked) : locked();
}

/** A supplier that is bound but cannot serve until its driver has restarted. */
export function restartingSupplier(device: DeviceNode): Binding | undefined {
  return device.suppliers
    .map((supplier) => supplier.binding)
    .find((binding) => binding?.listed && binding.pending);
}

/** Keeps a probe's answer for "why is this device not bound?". */
export function recordFailure(device: DeviceNode, driver: DriverNode, error: DriverError): void {
  (device.failures ??= new WeakMap()).set(driver, error);
  // These only say "not mine" or "not yet".
  const quiet = ['ENODEV', 'ENXIO', 'EPROBE_DEFER'].includes(error.code);
  device.model.log(quiet ? 'debug' : 'warn', `probe failed with ${describeFailure(error)}`, driver, device);
}

export function describeFailure({ code, message }: DriverError): string {
  return message === code ? code : `${code}: ${message}`;
}
