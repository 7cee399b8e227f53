/**
 * Hands a driver's devices from one generation to the next, while they stay bound.
 *
 * The new generation is given the driver's stored attributes. Each device is then probed again, given its own
 * attributes and put back to sleep if it slept; the children that the probe did not add again are removed; and its
 * waiting requests go out. Devices recover at once, each after its suppliers. One that the new generation does not take
 * is unbound and offered to the other drivers, and later tried again.
 */
import type { Binding, ProbeOutcome } from '../bind/binding.ts';
import { describeFailure } from '../bind/unbound-reason.ts';
import { admit } from '../io/request-gate.ts';
import { DevicePower } from '../power/device.ts';
import { inDependencyOrder } from '../power/order.ts';
import { setAsideText } from './faults.ts';
import type { Generation } from './generation.ts';

/** For a reload: runs `remove` on each device of a closed generation, once its calls in flight have finished. */
export async function detachDevices({ driver, model, calls }: Generation): Promise<void> {
  await calls.idle();
  await inDependencyOrder(model.devices.all, 'down', async ({ binding, mutex }) => {
    if (binding?.driver !== driver) return;
    const { attachment } = binding;
    // An unbind under way drains it itself, once its consumers have gone.
    if (!binding.teardown) attachment?.drain();
    await attachment?.calls.idle();
    await binding.teardown;
    await mutex.runExclusive(() => binding.attachment?.callRemove('remove'));
  });
}

/** It gives up quietly once the generation closes: whoever closed it takes over. */
export async function recover(generation: Generation): Promise<void> {
  const { driver } = generation;
  await driver.attributes.replay(generation);
  await Promise.all([...driver.bound].map((binding) => reprobe(binding, generation)));
  await DevicePower.resuspend(generation);
}

async function reprobe(binding: Binding, generation: Generation): Promise<void> {
  const { device, driver } = binding;
  const { prober } = device.model;
  const waitFor = (other: Binding) => Promise.race([other.steady(), generation.closed, binding.steady()]);
  while (generation.isOpen && !binding.teardown) {
    const { idEntry } = binding;
    if (!idEntry) return prober.handOver(binding);
    if (driver.history.isSetAside(device)) return prober.handOver(binding, setAsideText(driver));
    const first = recoversAfter(binding).find(isRecovering);
    if (first) {
      await waitFor(first);
      continue;
    }

    const outcome = await binding.withProbeLock(async (): Promise<ProbeOutcome> => {
      const result = await binding.reallyProbe(generation, idEntry);
      if (result.kind !== 'probed') return result;
      // The probe may have created more of the driver's own files.
      await driver.attributes.replay(generation);
      await binding.attributes.replay(generation);
      await binding.power.restore(result.attachment);
      return result;
    });
    if (outcome.kind === 'probed') {
      await outcome.attachment.children.removeOrphans();
      if (outcome.attachment.attached) binding.serve();
      return;
    }
    if (outcome.kind === 'failed') {
      prober.recordFailure(device, driver, outcome.error);
      await prober.handOver(binding, `probe failed with ${describeFailure(outcome.error)}`);
      // Only a first probe puts a device on the deferred list.
      if (outcome.error.code === 'EPROBE_DEFER') prober.autoprobe(device);
      return;
    }
    // The hardware has gone, and the removal that follows has not reached this device yet.
    if (!device.present) return binding.unbind();
    if (outcome.by) await waitFor(outcome.by);
  }
}

/** Its suppliers, and the binding that added it, whose recovery may yet decide that this child is not coming back. */
function recoversAfter({ device, power }: Binding): (Binding | undefined)[] {
  return power.sleepDependencies ?? [...device.suppliers.map(({ binding }) => binding), device.owner];
}

/**
 * Whether a probe's call to `binding` would have to wait. A supplier that a reload has yet to take down still answers,
 * and to wait for it could deadlock: its reload waits for its ops, and one of those may wait for this recovery.
 */
function isRecovering(binding: Binding | undefined): boolean {
  return binding?.listed === true && admit(binding, 'consumer') === 'wait';
}
