/** Finding a device its driver: the walk over the candidates, deferral, and waking consumers. */
import type { DriverError } from '../../base/errors.ts';
import { attach, inProbeTurn, type ProbeOutcome, recordFailure, restartingSupplier } from './attach.ts';
import { type Attachment, Binding } from './binding.ts';
import { serve } from '../io/calls.ts';
import type { DeviceNode } from '../model/device.ts';
import type { DriverNode } from '../model/driver.ts';
import { inRegistrationOrder, matchId } from '../model/matcher.ts';
import type { Model } from '../model.ts';
import { unbind } from './unbind.ts';
import { sendDeviceUevent } from '../model/uevent.ts';

/** How offering a device to one driver ended. */
export type Offer =
  | { readonly kind: 'bound' | 'taken' | 'declined' | 'asleep' | 'no-supplier' }
  | { readonly kind: 'failed'; readonly error: DriverError };

/** Has `device` offered to `driver`, or to all that match, in the background. */
function requestProbe(device: DeviceNode, driver?: DriverNode): void {
  if (!device.spec.bus || device.removal || device.binding?.established) return;
  if (!driver) device.wanted = 'all';
  else if (device.wanted !== 'all') device.wanted = (device.wanted ?? new Set<DriverNode>()).add(driver);
  if (device.walking) return;
  device.walking = true;
  device.model.background(walkWhileWanted(device));
}

/** The same, unless the bus has been told not to probe by itself. */
export function autoprobe(device: DeviceNode, driver?: DriverNode): void {
  if (device.spec.bus?.autoprobe) requestProbe(device, driver);
}

/** Offers `driver` each device of its bus that it matches. */
export function offerDevices(driver: DriverNode, occasion: 'load' | 'reload'): void {
  for (const device of driver.bus.devices.values()) {
    if (device.parked && occasion === 'reload') continue;
    if (!device.binding?.established && matchId(device, driver)) autoprobe(device, driver);
  }
}

async function walkWhileWanted(device: DeviceNode): Promise<void> {
  try {
    // Requests made in one tick share a walk, and none runs inside its caller.
    await Promise.resolve();
    while (device.wanted && !device.removal) {
      const { wanted } = device;
      device.wanted = undefined;
      await walk(device, wanted === 'all' ? undefined : inRegistrationOrder(wanted));
    }
  } finally {
    device.walking = false;
  }
}

/** Tries `drivers`, or all candidates, one at a time until one binds. It gives the offer that ended the walk. */
export async function walk(device: DeviceNode, drivers?: readonly DriverNode[]): Promise<Offer | undefined> {
  const { model } = device;
  const round = model.retryRound;
  if (!drivers) {
    model.deferred.delete(device);
    device.awaitsSuppliers = false;
  }
  let deferred = false;
  for (const driver of drivers ?? model.matcher.candidates(device)) {
    const result = await offer(device, driver);
    if (result.kind === 'failed') deferred ||= result.error.code === 'EPROBE_DEFER';
    if (result.kind === 'failed' || result.kind === 'declined') continue;
    if (result.kind === 'asleep') model.heldBack.add(device);
    if (result.kind === 'no-supplier') device.awaitsSuppliers = true;
    // The system may have woken, or the supplier bound, while this answer was on its way here.
    if (result.kind === 'asleep' && model.phase === 'awake') releaseHeldBack(model);
    if (result.kind === 'no-supplier') wakeIfSupplied(device);
    return result;
  }
  if (!deferred || device.removal || device.binding?.established) return undefined;
  // A device that bound during this walk found nobody on the list to retry.
  if (model.retryRound !== round) autoprobe(device);
  else model.deferred.add(device);
  return undefined;
}

/** Probes `device` with `driver`, waiting out restarts of the driver and of the device's suppliers. */
export async function offer(device: DeviceNode, driver: DriverNode): Promise<Offer> {
  const { model } = device;
  for (;;) {
    // Nothing is awaited between these tests and the new binding, which is what keeps them true.
    if (device.removal || device.binding?.established) return { kind: 'taken' };
    if (device.binding) {
      await (device.binding.teardown ?? device.binding.steady());
      continue;
    }
    const id = matchId(device, driver);
    if (!id || !driver.registered || driver.stopped || driver.history.isSetAside(device)) {
      return { kind: 'declined' };
    }
    if (!device.present) return { kind: 'taken' };
    if (model.phase !== 'awake') return { kind: 'asleep' };
    if (device.missingSuppliers.length > 0) return { kind: 'no-supplier' };
    const restarting = driver.state === 'restarting' ? driver : restartingSupplier(device);
    if (restarting) {
      await restarting.steady();
      continue;
    }

    const { generation } = driver;
    const binding = new Binding(device, driver, id);
    const probing = inProbeTurn(binding, async (): Promise<ProbeOutcome> => {
      const outcome = await attach(binding, generation, id);
      if (outcome.kind === 'probed' && !binding.teardown) bind(binding, outcome.attachment);
      return outcome;
    });
    const outcome = await model.probes.track(probing);
    if (binding.listed) return { kind: 'bound' };
    await unbind(binding);
    if (outcome.kind === 'failed') {
      recordFailure(device, driver, outcome.error);
      return outcome;
    }
    if (outcome.kind === 'interrupted') await outcome.by?.steady();
  }
}

function bind(binding: Binding, attachment: Attachment): void {
  const { device, driver } = binding;
  binding.listed = true;
  driver.bound.add(binding);
  device.failures = undefined;
  device.loadFailures = undefined;
  device.parked = false;
  device.awaitsSuppliers = false;
  device.model.deferred.delete(device);
  // If the worker died just after its answer, the restart finds this binding and probes it again.
  if (attachment.attached) serve(attachment);
  announceBind(binding);
}

function announceBind(binding: Binding): void {
  const { device } = binding;
  sendDeviceUevent(device, 'bind');
  for (const consumer of device.consumers) wakeIfSupplied(consumer);

  // A probe may add a child, see it bind, and then defer. If that bind retried the deferred, it would repeat
  // for ever. So a bind that rests on an unfinished probe retries nobody: that probe's own bind will.
  const causes = [device.owner, ...device.suppliers.map((supplier) => supplier.binding)];
  const unfinished = causes.flatMap((cause) => (cause ? [cause, ...cause.provisionalOn] : []));
  binding.provisionalOn = [...new Set(unfinished.filter((cause) => !cause.listed))];
  if (binding.provisionalOn.length === 0) retryDeferred(device.model);
}

function wakeIfSupplied(consumer: DeviceNode): void {
  if (!consumer.awaitsSuppliers || consumer.missingSuppliers.length > 0) return;
  consumer.awaitsSuppliers = false;
  autoprobe(consumer);
}

export function retryDeferred(model: Model): void {
  model.retryRound++;
  for (const device of model.deferred) autoprobe(device);
  model.deferred.clear();
}

export function releaseHeldBack(model: Model): void {
  for (const device of model.heldBack) requestProbe(device);
  model.heldBack.clear();
}
