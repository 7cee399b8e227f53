/**
 * Unbinding and removal. Each first deals with whatever depends on the device while holding nothing, and
 * only then takes the locks for its own callback. Neither can fail or be refused.
 */
import { finishesWithin } from '../../base/deferred.ts';
import type { Binding } from './binding.ts';
import { runFarewell } from './callback.ts';
import type { DeviceNode } from '../model/device.ts';
import { sendDeviceUevent } from '../model/uevent.ts';

/** How long `remove` waits for calls in flight. Not their whole deadline: a call may be waiting for `remove`. */
const DRAIN_MS = 1000;

export function unbind(binding: Binding, reason: 'remove' | 'shutdown' = 'remove'): Promise<void> {
  if (!binding.teardown) {
    // A later tick, so that a long chain of consumers does not unwind on one stack.
    binding.teardown = binding.device.model.pending.track(
      Promise.resolve().then(() => endBinding(binding, reason)),
    );
    for (const call of binding.queue) call.refuse();
    binding.changed.notify();
  }
  return binding.teardown;
}

async function endBinding(binding: Binding, reason: 'remove' | 'shutdown'): Promise<void> {
  const { device, driver } = binding;
  // A probe under way may be waiting on its signal, and a child's removal on that probe's locks.
  if (!binding.attachment?.probed) tellUnbinding(binding);
  const children = device.removal ? device.children : binding.children.values();
  await Promise.all([
    ...[...device.consumers].map(unbindConsumer),
    ...[...children].map((c) => removeDevice(c)),
    // The host's own children stay, but one that is being unbound as well goes first.
    ...(binding.listed ? [...device.children].map((child) => child.binding?.teardown) : []),
  ]);

  const { attachment } = binding;
  if (attachment) {
    attachment.serving = false;
    tellUnbinding(binding);
    if (device.present && attachment.calls.count > 0) {
      await finishesWithin(attachment.calls.idle(), Math.min(DRAIN_MS, driver.policy.timeoutMs));
    }
  }
  await device.mutex.runExclusive(async () => {
    // Not the attachment from above: a probe or a restart may have ended since.
    if (binding.attachment) await runFarewell(binding.attachment, reason);
  });
  await device.hardwareClosed;

  device.binding = undefined;
  driver.checkpointBytes -= binding.checkpointBytes;
  binding.checkpoint = undefined;
  driver.bindings.delete(binding);
  driver.bound.delete(binding);
  if (binding.listed) sendDeviceUevent(device, 'unbind');
}

function tellUnbinding({ attachment, device }: Binding): void {
  attachment?.instance.unbinding(attachment.id, device.present);
}

async function unbindConsumer(consumer: DeviceNode): Promise<void> {
  if (!consumer.binding) return;
  if (!consumer.binding.teardown) consumer.awaitsSuppliers = true;
  await unbind(consumer.binding);
}

export function removeDevice(device: DeviceNode, surprise = false): Promise<void> {
  if (surprise) unplug(device);
  if (!device.removal) {
    device.removal = device.model.pending.track(Promise.resolve().then(() => unregister(device)));
    if (device.binding) void unbind(device.binding);
  }
  return device.removal;
}

/** The hardware is gone, and all that was behind it. */
function unplug(top: DeviceNode): void {
  const subtree = new Set([top]);
  for (const device of subtree) {
    if (!device.present) continue;
    device.present = false;
    for (const child of device.children) subtree.add(child);
    if (!device.binding) continue;
    device.binding.attachment?.hardware?.unplug();
    tellUnbinding(device.binding);
  }
}

async function unregister(device: DeviceNode): Promise<void> {
  const { model, owner } = device;
  await Promise.all([device.binding?.teardown, ...[...device.children].map((child) => removeDevice(child))]);
  model.deferred.delete(device);
  model.heldBack.delete(device);
  model.devices.delete(device);
  if (owner) owner.driver.childCount--;
  sendDeviceUevent(device, 'remove');
  model.changes.emit('removed', device);
}
