/** Swapping in new code: an orderly end of one generation, then the same recovery as after a fault. */
import { DriverError, InputError } from '../../base/errors.ts';
import { checkManifest, initialise, startGeneration } from './boot.ts';
import { runFarewell } from '../bind/callback.ts';
import type { DriverNode } from '../model/driver.ts';
import type { Generation } from './generation.ts';
import { dismiss, inFile } from './load.ts';
import { matchId } from '../model/matcher.ts';
import { inDependencyOrder } from '../power/order.ts';
import { offerDevices } from '../bind/prober.ts';
import { recover } from './recovery.ts';
import { restartNow, stopRestarting, supervise } from './supervisor.ts';

export function reloadDriver(driver: DriverNode): Promise<void> {
  return driver.model.pending.track(driver.replacing.runExclusive(() => reload(driver)));
}

function assertLoaded(driver: DriverNode): void {
  if (!driver.registered) throw new DriverError('ENODEV', `driver '${driver.name}' has been unloaded`);
}

async function reload(driver: DriverNode): Promise<void> {
  const { model } = driver;
  assertLoaded(driver);
  const module = await driver.module.reread();
  let next: Generation | undefined;
  let idTable: DriverNode['idTable'];
  // Up to here and through this block the old generation serves on, untouched.
  try {
    next = await startGeneration(model, module, driver.name);
    next.driver = driver;
    idTable = checkSuccessor(driver, next);
    await model.matcher.cover(driver, idTable);
    assertLoaded(driver);
  } catch (error) {
    await next?.stop();
    module.dispose();
    throw error;
  }

  const ended = model.span('restart', 'reload', driver.name);
  const stateBefore = driver.state;
  const wasStopped = driver.stopped;
  // The old one goes first, as both may want the same port or file.
  await retire(driver);
  try {
    assertLoaded(driver);
    next = await initialise(driver, module, next, (generation) => {
      driver.module.dispose();
      driver.module = module;
      adoptTable(driver, idTable);
      driver.history.clear();
      supervise(generation);
      generation.retired = !driver.registered;
    });
  } catch (error) {
    await next.stop();
    module.dispose();
    if (wasStopped) driver.state = stateBefore;
    else if (driver.registered) restartNow(driver);
    await driver.steady();
    throw error;
  }
  await recover(next);
  ended?.();
  offerDevices(driver, 'reload');
}

function checkSuccessor(driver: DriverNode, next: Generation): DriverNode['idTable'] {
  const { manifest } = next.instance;
  try {
    if (manifest.name === driver.name && manifest.bus === driver.bus.name)
      return checkManifest(driver.bus, manifest);
    throw new InputError(
      `the new code is driver '${manifest.name}' of bus '${manifest.bus}'; load it as such`,
    );
  } catch (error) {
    throw inFile(`reload of '${driver.name}'`, error);
  }
}

/** Bound devices follow the new table. One that the old table did not match either was bound by hand, and stays. */
function adoptTable(driver: DriverNode, idTable: DriverNode['idTable']): void {
  const matched = [...driver.bound].filter((binding) => matchId(binding.device, driver));
  driver.idTable = idTable;
  for (const binding of matched) binding.id = matchId(binding.device, driver);
}

/** Lets the calls in flight finish while new ones wait, then takes the driver off its devices and ends it. */
async function retire(driver: DriverNode): Promise<void> {
  const { generation, model } = driver;
  const unbinding = driver.stopped ? [...driver.bindings].map((binding) => binding.teardown) : [];
  driver.state = 'restarting';
  generation.open = false;
  // Its files stay listed, whatever `remove` and `exit` tidy away.
  driver.attributes = new Map(driver.attributes);
  await Promise.all([stopRestarting(driver), ...unbinding]);
  await generation.calls.idle();
  await inDependencyOrder(model.devices.all, 'down', async ({ binding, mutex }) => {
    if (binding?.driver !== driver) return;
    const { attachment } = binding;
    // An unbind under way stops it itself, once the consumers have gone.
    if (attachment && !binding.teardown) attachment.serving = false;
    await attachment?.calls.idle();
    await binding.teardown;
    await mutex.runExclusive(async () => {
      binding.attributes = new Map(binding.attributes);
      if (binding.attachment) await runFarewell(binding.attachment, 'remove');
    });
  });
  await dismiss(generation);
  await driver.restarts.idle();
}
