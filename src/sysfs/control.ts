/** What a write to each of Linux's control files does. A refused one changes nothing. */
import { DriverError } from '../base/errors.ts';
import type { BusNode } from '../core/model/bus.ts';
import type { DeviceNode } from '../core/model/device.ts';
import type { DriverNode } from '../core/model/driver.ts';
import { matchId } from '../core/model/matcher.ts';

const ACTIONS = ['add', 'remove', 'change', 'move', 'online', 'offline', 'bind', 'unbind'];
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const MAX_OVERRIDE_BYTES = 4094;

const withoutNewline = (text: string) => text.replace(/\n$/, '');

function deviceNamed(bus: BusNode, text: string): DeviceNode {
  const name = withoutNewline(text);
  const device = bus.devices.get(name);
  if (!device || device.removal)
    throw new DriverError('ENODEV', `no device '${name}' is on bus '${bus.name}'`);
  return device;
}

export async function bindByName(driver: DriverNode, text: string): Promise<void> {
  const device = deviceNamed(driver.bus, text);
  const unmatched = new DriverError('ENODEV', `driver '${driver.name}' does not match '${device.name}'`);
  if (!matchId(device, driver)) throw unmatched;
  const { pending, prober } = device.model;
  const result = await pending.track(prober.bindByHand(device, driver));
  switch (result.kind) {
    case 'bound':
      return;
    case 'taken':
      throw device.binding ? new DriverError('EBUSY', `'${device.name}' is already bound`) : unmatched;
    case 'declined':
      throw new DriverError('ENODEV', `driver '${driver.name}' cannot take '${device.name}' now`);
    case 'asleep':
      throw new DriverError('EAGAIN', 'no device is probed while the system sleeps');
    case 'no-supplier':
      throw new DriverError('EAGAIN', `'${device.name}' waits for ${device.missingSuppliers.join(', ')}`);
    case 'failed':
      if (result.error.code !== 'EPROBE_DEFER') throw result.error;
      throw new DriverError('EAGAIN', `the probe of '${device.name}' was deferred`, { cause: result.error });
  }
}

export async function unbindByName(driver: DriverNode, text: string): Promise<void> {
  const device = deviceNamed(driver.bus, text);
  const unbinding = driver.model.prober.unbindByHand(device, driver);
  if (!unbinding) throw new DriverError('ENODEV', `'${device.name}' is not bound to driver '${driver.name}'`);
  await unbinding;
}

export async function probeByName(bus: BusNode, text: string): Promise<void> {
  const device = deviceNamed(bus, text);
  const result = await device.model.pending.track(device.model.prober.deviceAttach(device));
  if (result?.kind === 'asleep' || result?.kind === 'no-supplier') {
    const obstacle = result.kind === 'asleep' ? 'the system to resume' : device.missingSuppliers.join(', ');
    throw new DriverError('EINVAL', `'${device.name}' waits for ${obstacle}`);
  }
}

export function setOverride(device: DeviceNode, text: string): void {
  if (Buffer.byteLength(text) > MAX_OVERRIDE_BYTES) throw new DriverError('EINVAL', 'the name is too long');
  device.setOverride(text.split('\n', 1)[0] || undefined);
}

export async function addDynamicId(driver: DriverNode, text: string): Promise<void> {
  const { model, bus, name } = driver;
  const added = () =>
    bus.type.dynamicIds?.add(text, driver.dynamicIds, { name, idTable: driver.idTable }) ?? [];
  if (!driver.registered) throw new DriverError('ENODEV', `driver '${name}' is being unloaded`);
  await model.matcher.cover(driver, added());
  // Computed again, as another write may have changed the list meanwhile.
  driver.setDynamicIds(added());
  const unbound = [...bus.devices.values()].filter((device) => !device.binding?.established);
  await model.pending.track(
    Promise.all(unbound.map((device) => model.prober.deviceAttach(device, [driver]))),
  );
}

/** Reads `ACTION [UUID [KEY=VALUE …]]`. */
export function parseSyntheticUevent(text: string): { action: string; keys: Record<string, string> } {
  const [action = '', uuid, ...pairs] = withoutNewline(text).split(' ');
  const refuse = (what: string) => new DriverError('EINVAL', `${what}; write ACTION [UUID [KEY=VALUE …]]`);
  if (!ACTIONS.includes(action)) throw refuse(`unknown action '${action}'`);
  if (uuid !== undefined && !UUID.test(uuid)) throw refuse(`'${uuid}' is no UUID`);
  const keys: Record<string, string> = { SYNTH_UUID: uuid ?? '0' };
  for (const pair of pairs) {
    const [, key, value] = /^([a-z0-9]+)=([a-z0-9]+)$/i.exec(pair) ?? [];
    if (value === undefined) throw refuse(`'${pair}' is not letters and digits around =`);
    keys[`SYNTH_ARG_${key}`] = value;
  }
  return { action, keys };
}
