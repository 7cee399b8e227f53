/** Giving a new generation all that the last one had: settings, devices, children and sleep. */
import { messageOf } from '../../base/errors.ts';
import { attach, inProbeTurn, type ProbeOutcome, recordFailure } from '../bind/attach.ts';
import { replay } from '../io/attributes.ts';
import type { Attachment, Binding } from '../bind/binding.ts';
import { runPowerCallback } from '../bind/callback.ts';
import { serve, settleSuspend } from '../io/calls.ts';
import { reclaimChildren } from '../bind/children.ts';
import type { Generation } from './generation.ts';
import { inRegistrationOrder } from '../model/matcher.ts';
import { inDependencyOrder } from '../power/order.ts';
import { autoprobe } from '../bind/prober.ts';
import { unbind } from '../bind/unbind.ts';

/** It gives up quietly once the generation closes: whoever closed it takes over. */
export async function recover(generation: Generation): Promise<void> {
  const { driver } = generation;
  generation.toReplay = new Map(driver.stored);
  await replay(generation, generation.toReplay);
  const closed = generation.closed();
  await Promise.all([...driver.bound].map((binding) => revive(binding, generation, closed)));
  await paySuspends(generation);
  if (!generation.open) return;
  driver.attributes = generation.attributes;
  driver.state = 'running';
}

async function revive(binding: Binding, generation: Generation, closed: Promise<void>): Promise<void> {
  const { device, driver } = binding;
  while (generation.open && !binding.teardown) {
    const { id } = binding;
    if (!id || driver.history.isSetAside(device)) return handOver(binding);
    const first = comesAfter(binding).find(isAway);
    if (first) {
      await Promise.race([first.steady(), closed, binding.steady()]);
      continue;
    }

    const outcome = await inProbeTurn(binding, async (): Promise<ProbeOutcome> => {
      const result = await attach(binding, generation, id);
      if (result.kind === 'probed') await restore(result.attachment);
      return result;
    });
    if (outcome.kind === 'probed') {
      await reclaimChildren(outcome.attachment);
      if (outcome.attachment.attached && !binding.teardown) serve(outcome.attachment);
      return;
    }
    if (outcome.kind === 'failed') {
      recordFailure(device, driver, outcome.error);
      return handOver(binding, outcome.error.code === 'EPROBE_DEFER');
    }
    // The removal that follows a surprise has not reached this device yet.
    if (!device.present) return unbind(binding);
    if (outcome.by) await Promise.race([outcome.by.steady(), closed, binding.steady()]);
  }
}

/** The bindings that must be back before this one is probed again. */
function comesAfter({ device, prepared, suspended }: Binding): (Binding | undefined)[] {
  // Its owner's recovery may still decide that this child is not coming back.
  if (!prepared && !suspended) return [...device.suppliers.map(({ binding }) => binding), device.owner];
  // It repeats the phases of sleep, which keep their order however far apart two devices are.
  const above = new Set(device.dependencies);
  for (const superior of above) for (const next of superior.dependencies) above.add(next);
  return [...above].map(({ binding }) => binding);
}

/** Not one that has yet to go down for a reload, which may be waiting for a call that waits for this recovery. */
function isAway(binding: Binding | undefined): boolean {
  return binding !== undefined && binding.listed && binding.pending && !binding.attachment?.serving;
}

/** The caller holds the device's mutex. */
async function restore(attachment: Attachment): Promise<void> {
  const { binding, generation } = attachment;
  // The probe may have created more of the driver's files.
  await replay(generation, generation.toReplay);
  await replay(generation, new Map(binding.stored), attachment);
  await repeat(attachment, 'prepare');
  attachment.owesSuspend = binding.suspended !== undefined && hasOwnDependent(binding);
  if (!attachment.owesSuspend) await repeat(attachment, 'suspend');
}

/** Runs a phase of sleep again if the binding had passed it. The caller holds the device's mutex. */
async function repeat(attachment: Attachment, phase: 'prepare' | 'suspend'): Promise<void> {
  const { binding, generation } = attachment;
  const mark = phase === 'prepare' ? 'prepared' : 'suspended';
  const state = binding[mark];
  try {
    if (state && attachment.attached && !generation.dead) await runPowerCallback(attachment, phase, state);
  } catch (error) {
    if (generation.dead) return;
    binding[mark] = undefined;
    generation.log('warn', `${phase} failed after a restart: ${messageOf(error)}`, binding);
  }
}

/** Whether the same driver has a device that depends on this one, however indirectly. */
function hasOwnDependent({ device, driver }: Binding): boolean {
  const below = new Set(device.dependents);
  for (const dependent of below) {
    if (dependent.binding?.driver === driver) return true;
    for (const next of dependent.dependents) below.add(next);
  }
  return false;
}

/** Puts back to sleep the devices that stayed awake for their dependents' probes. */
async function paySuspends(generation: Generation): Promise<void> {
  if (![...generation.attachments.values()].some(({ owesSuspend }) => owesSuspend)) return;
  await inDependencyOrder(generation.model.devices.all, 'down', async ({ binding, mutex }) => {
    const attachment = binding?.attachment;
    if (attachment?.generation !== generation || !attachment.owesSuspend) return;
    await mutex.runExclusive(async () => {
      // A resume that came first has cancelled the debt.
      if (!attachment.owesSuspend || !generation.open || attachment.binding.teardown) return;
      await repeat(attachment, 'suspend');
      settleSuspend(attachment);
    });
  });
}

/** Ends a binding that the new generation does not take, and gives the other drivers their chance. */
async function handOver(binding: Binding, deferred = false): Promise<void> {
  const { device, driver } = binding;
  await unbind(binding);
  if (deferred) return autoprobe(device);
  for (const other of inRegistrationOrder(driver.bus.drivers.values())) {
    if (other !== driver) autoprobe(device, other);
  }
}
