/** How the core runs a lifecycle callback: under the device's mutex, then the bus's rwsem. */
import type { SleepState } from '../../base/device-types.ts';
import { messageOf } from '../../base/errors.ts';
import type { Attachment, Binding } from './binding.ts';
import type { CallbackName, PowerPhase } from '../driver-interface.ts';

/**
 * The caller holds the device's mutex. `section` must wait for nothing but the worker: a second hold of a
 * bus's rwsem would deadlock behind a queued writer.
 */
export async function withBusLock<T>({ device, driver }: Binding, section: () => Promise<T>): Promise<T> {
  const { bus } = driver;
  const { lock, type, name } = bus;
  if (!(type.serial ? lock.tryDownWrite() : lock.tryDownRead())) {
    const acquired = device.model.span('lock', `wait for bus ${name}`, device.name);
    // This may be the restart that they wait for.
    for (const call of bus.heldUp) call.giveWay();
    bus.waitingCallbacks++;
    try {
      await (type.serial ? lock.downWriteAsync() : lock.downReadAsync());
    } finally {
      bus.waitingCallbacks--;
    }
    acquired?.();
  }
  try {
    return await section();
  } finally {
    if (type.serial) lock.upWrite();
    else lock.upRead();
  }
}

/** The caller holds both locks. */
export async function runCallback(attachment: Attachment, name: CallbackName, send: () => Promise<void>) {
  const { device, driver } = attachment.binding;
  const ended = device.model.span('callback', `${driver.name} ${name}`, device.name);
  attachment.callback = name;
  try {
    await send();
  } finally {
    // A fault's blame reads what was running, and it may be assigned after this.
    if (!attachment.generation.dead) attachment.callback = undefined;
    ended?.();
  }
}

/** Runs a power callback if the driver has it. The caller holds the device's mutex. */
export async function runPowerCallback(attachment: Attachment, phase: PowerPhase, state: SleepState) {
  const { instance, id, binding } = attachment;
  if (!instance.manifest.callbacks.includes(phase)) return;
  await withBusLock(binding, () => runCallback(attachment, phase, () => instance.power(id, phase, state)));
}

/** Takes the driver off the device, which it cannot refuse. The caller holds the device's mutex. */
export async function runFarewell(attachment: Attachment, reason: 'remove' | 'shutdown'): Promise<void> {
  const { instance, id, binding, generation } = attachment;
  const { device, driver } = binding;
  const name = instance.manifest.callbacks.includes(reason) ? reason : 'remove';
  attachment.serving = false;
  try {
    await withBusLock(binding, async () => {
      if (!attachment.attached) return;
      instance.unbinding(id, device.present);
      await runCallback(attachment, name, () => instance[name](id));
    });
  } catch (error) {
    if (!generation.dead) device.model.log('warn', `${name} failed: ${messageOf(error)}`, driver, device);
  }
  attachment.detach();
}
