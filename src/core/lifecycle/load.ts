/** Loading and unloading a driver. */
import { finishesWithin } from '../../base/deferred.ts';
import { codeOf, DriverError, detailsOf, InputError, messageOf } from '../../base/errors.ts';
import { checkManifest, initialise, startGeneration } from './boot.ts';
import { DriverNode, type DriverPolicy } from '../model/driver.ts';
import type { Generation } from './generation.ts';
import type { Model } from '../model.ts';
import type { DriverModule } from '../driver-interface.ts';
import { offerDevices } from '../bind/prober.ts';
import { stopRestarting, supervise } from './supervisor.ts';
import { unbind } from '../bind/unbind.ts';
import { sendUevent } from '../model/uevent.ts';

/** Takes over `module`, and leaves nothing of it behind when it fails. `label` names it in errors. */
export async function loadDriver(model: Model, module: DriverModule, label: string, policy: DriverPolicy) {
  let generation: Generation | undefined;
  try {
    generation = await startGeneration(model, module, label);
    return await register(generation, module, policy).catch((error: unknown) => {
      throw inFile(label, error);
    });
  } catch (error) {
    generation?.flushLogs({ name: label });
    await generation?.stop();
    module.dispose();
    throw error;
  }
}

export function inFile(label: string, error: unknown): DriverError {
  const message = `${label}: ${messageOf(error)}`;
  const code = codeOf(error);
  const cause = error instanceof Error ? (error.cause ?? error) : error;
  return error instanceof InputError
    ? new InputError(message, { code, cause })
    : new DriverError(code, message, { cause, details: detailsOf(error) });
}

async function register(first: Generation, module: DriverModule, policy: DriverPolicy): Promise<DriverNode> {
  const { model } = first;
  const { manifest } = first.instance;
  const bus = model.bus(manifest.bus);
  const idTable = checkManifest(bus, manifest);
  const { name } = manifest;
  model.assertOpen();
  if (bus.drivers.has(name) || bus.reservedNames.has(name)) {
    throw new DriverError('EBUSY', `a driver named '${name}' is already loaded on bus '${bus.name}'`);
  }
  const driver = new DriverNode(bus, module, first, policy);
  bus.reservedNames.add(name);
  try {
    await model.matcher.cover(driver, idTable);
    await initialise(driver, module, first, (generation) => {
      driver.idTable = idTable;
      driver.attributes = generation.attributes;
      driver.rank = model.nextId();
      bus.drivers.set(name, driver);
      model.drivers.add(driver);
      supervise(generation);
      offerDevices(driver, 'load');
      sendUevent(model, 'add', driver.path, 'drivers');
    });
    return driver;
  } catch (error) {
    await model.matcher.forget(driver);
    throw error;
  } finally {
    bus.reservedNames.delete(name);
  }
}

export function unloadDriver(driver: DriverNode): Promise<void> {
  if (!driver.unloading) {
    driver.unloading = driver.model.pending.track(Promise.resolve().then(() => unload(driver)));
    driver.generation.retired = true;
    driver.restart?.abort();
    driver.changed.notify();
    const newestFirst = [...driver.bound].reverse();
    for (const binding of [...newestFirst, ...driver.bindings]) void unbind(binding);
  }
  return driver.unloading;
}

async function unload(driver: DriverNode): Promise<void> {
  const { model, bus, name } = driver;
  await Promise.all([...driver.bindings].map((binding) => unbind(binding)));
  await driver.replacing.runExclusive(async () => {
    await stopRestarting(driver);
    // Bounded, because an iteration on the host has no deadline and may itself be awaiting this unload.
    await finishesWithin(driver.users.idle(), driver.policy.timeoutMs);
    await dismiss(driver.generation);
    // A successor that was loading when the last generation died.
    await driver.restarts.idle();
  });
  await model.matcher.forget(driver);
  driver.module.dispose();
  bus.drivers.delete(name);
  model.drivers.delete(driver);
  driver.state = 'unloaded';
  sendUevent(model, 'remove', driver.path, 'drivers');
  driver.unloaded.resolve();
}

/** Runs `exit` and ends the worker. Its devices have been taken off it. */
export async function dismiss(generation: Generation): Promise<void> {
  generation.open = false;
  try {
    if (!generation.dead) await generation.instance.exit();
  } catch (error) {
    if (!generation.dead) generation.log('warn', `exit failed: ${messageOf(error)}`);
  }
  await generation.stop();
}
