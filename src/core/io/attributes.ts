/** The files whose `show` and `store` run in a driver's worker. */
import { finishesWithin } from '../../base/deferred.ts';
import { DriverError, InputError, messageOf } from '../../base/errors.ts';
import type { Attachment, Binding } from '../bind/binding.ts';
import { MAX_QUEUED_CALLS } from './calls.ts';
import type { DeviceNode } from '../model/device.ts';
import type { DriverNode } from '../model/driver.ts';
import type { Generation } from '../lifecycle/generation.ts';
import { checkName, DEVICE_ENTRIES, DRIVER_ENTRIES } from '../model/names.ts';
import type { AttributeInfo } from '../driver-interface.ts';

/** Per folder. */
export const MAX_ATTRIBUTES = 1024;

export function checkAttribute({ name, mode }: AttributeInfo, folder: 'driver' | 'device'): void {
  checkName(name, 'attribute');
  if ((folder === 'driver' ? DRIVER_ENTRIES : DEVICE_ENTRIES).has(name)) {
    throw new InputError(`attribute '${name}': the core keeps a file of that name`, { code: 'EEXIST' });
  }
  const refuse = (why: string) => new InputError(`attribute '${name}': mode 0o${mode.toString(8)} ${why}`);
  if (!Number.isInteger(mode) || mode < 0 || mode > 0o777) throw refuse('is not within 0o777');
  if (mode & 0o002) throw refuse('lets everyone write');
  if (((mode & 0o066) << 3) & ~mode) throw refuse('gives a wider class a right that a narrower one lacks');
}

export function createFile(generation: Generation, attribute: AttributeInfo, attachment?: Attachment): void {
  const { name, mode } = attribute;
  checkAttribute(attribute, attachment ? 'device' : 'driver');
  const files = (attachment ?? generation).attributes;
  const taken = attachment
    ? hasEntry(attachment.binding.device, name)
    : generation.driver.bus.devices.has(name);
  if (taken || files.has(name)) throw new DriverError('EEXIST', `the file '${name}' already exists`);
  if (files.size >= MAX_ATTRIBUTES) {
    throw new DriverError('ENOSPC', `a folder holds ${MAX_ATTRIBUTES} attributes at most`);
  }
  files.set(name, mode);
  // In a recovery, some devices answer calls while sysfs still lists the files of the generation before.
  const listed = generation.driver.attributes;
  if (!attachment && generation.open && listed.size < 2 * MAX_ATTRIBUTES) listed.set(name, mode);
}

function hasEntry({ spec, busView, model, path }: DeviceNode, name: string): boolean {
  const standard = { ...spec.bus?.type.attributes?.(busView), ...spec.attributes };
  return Object.hasOwn(standard, name) || model.devices.find(`${path}/${name}`) !== undefined;
}

export function removeFile(generation: Generation, name: string, attachment?: Attachment): void {
  (attachment ?? generation).attributes.delete(name);
  // What a driver tidies away on its way down for a reload is still owed to its successor.
  if (!(attachment ? attachment.serving : generation.open)) return;
  (attachment?.binding ?? generation.driver).stored.delete(name);
  if (!attachment) generation.driver.attributes.delete(name);
}

export function showAttribute(driver: DriverNode, name: string, binding?: Binding): Promise<string> {
  // Reading twice does no harm, so a death under it is hidden from the reader once.
  return access(driver, binding, name, true, (generation, id) => generation.instance.show(name, id));
}

export function storeAttribute(
  driver: DriverNode,
  name: string,
  text: string,
  binding?: Binding,
): Promise<void> {
  return access(driver, binding, name, false, async (generation, id, files) => {
    await generation.instance.store(name, text, id);
    // A write-only file is a command, not a setting: it is never replayed.
    if (!((files.get(name) ?? 0) & 0o444)) return;
    const { stored } = binding ?? driver;
    stored.delete(name);
    stored.set(name, text);
  });
}

async function access<T>(
  driver: DriverNode,
  binding: Binding | undefined,
  name: string,
  mayRetry: boolean,
  run: (generation: Generation, id: number | undefined, files: ReadonlyMap<string, number>) => Promise<T>,
): Promise<T> {
  const deadline = performance.now() + driver.policy.timeoutMs;
  while (binding ? binding.pendingForHost : driver.state === 'restarting' && driver.registered) {
    await waitForRestart(driver, binding, deadline);
  }
  const { generation } = driver;
  const attachment = binding?.server;
  if (binding ? !attachment : !generation.open) {
    const state = driver.stopped ? driver.state : 'going away';
    throw new DriverError('ENODEV', `'${name}': driver '${driver.name}' is ${state}`);
  }
  const { attributes, calls } = attachment ?? generation;
  if (!attributes.has(name)) throw new DriverError('ENOENT', `the file '${name}' is gone`);
  try {
    return await driver.users.track(calls.track(run(generation, attachment?.id, attributes)));
  } catch (error) {
    const comesBack = generation.death && !driver.stopped && driver.registered;
    if (!mayRetry || !comesBack || generation.death?.callback === 'show') throw error;
    return access(driver, binding, name, false, run);
  }
}

async function waitForRestart(
  driver: DriverNode,
  binding: Binding | undefined,
  deadline: number,
): Promise<void> {
  if (driver.queuedCalls >= MAX_QUEUED_CALLS) {
    throw new DriverError(
      'EAGAIN',
      `${MAX_QUEUED_CALLS} calls already wait for driver '${driver.name}' to restart`,
    );
  }
  driver.queuedCalls++;
  const back = binding?.changed.until(() => !binding.pendingForHost) ?? driver.steady();
  const inTime = await finishesWithin(back, Math.max(0, deadline - performance.now()));
  driver.queuedCalls--;
  if (!inTime) throw new DriverError('ETIMEDOUT', `timed out while driver '${driver.name}' restarted`);
}

/** Stores again, oldest first, each value of `waiting` whose file exists by now, and takes it off `waiting`. */
export async function replay(generation: Generation, waiting: Map<string, string>, attachment?: Attachment) {
  const { driver } = generation;
  const { stored } = attachment?.binding ?? driver;
  for (const [name, text] of waiting) {
    if (generation.dead) return;
    if (!(attachment ?? generation).attributes.has(name)) continue;
    waiting.delete(name);
    try {
      await generation.instance.store(name, text, attachment?.id);
    } catch (error) {
      // A value that kills the driver would kill every generation after it.
      if (generation.dead && generation.death?.callback !== 'store') return;
      stored.delete(name);
      generation.log('warn', `'${name}' was not restored: ${messageOf(error)}`, attachment?.binding);
    }
  }
}
