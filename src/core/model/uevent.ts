import { channel } from 'node:diagnostics_channel';
import { messageOf } from '../../base/errors.ts';
import type { DeviceNode } from './device.ts';
import type { Model } from '../model.ts';

type Keys = Record<string, string>;

const published = channel('drivercore:uevent');

/** `keys` runs only when someone listens. */
export function sendUevent(
  model: Model,
  action: string,
  path: string,
  subsystem: string,
  keys?: () => Keys,
): void {
  const sequence = model.nextSeqnum();
  if (!model.events.has('uevent') && !published.hasSubscribers) return;
  const uevent = {
    ACTION: action,
    DEVPATH: path,
    SUBSYSTEM: subsystem,
    ...keys?.(),
    SEQNUM: String(sequence),
  };
  model.events.emit('uevent', uevent);
  published.publish(uevent);
}

export function sendDeviceUevent(device: DeviceNode, action: string, extra: Keys = {}): void {
  const { subsystem } = device.spec;
  if (subsystem === undefined) return;
  sendUevent(device.model, action, device.path, subsystem, () => {
    const keys = { ...extra, ...deviceKeys(device) };
    // A listener that loads drivers by modalias would otherwise bring back the one that has just left.
    if (action === 'unbind') delete keys.MODALIAS;
    return keys;
  });
}

/** What a device's `uevent` file lists. */
export function deviceKeys(device: DeviceNode): Keys {
  const { spec, binding } = device;
  const { DEVTYPE, ...busKeys } = askBus(device) ?? {};
  return {
    ...(spec.devnode !== undefined && { DEVNAME: spec.devnode.replace(/^\/dev\//, '') }),
    ...(DEVTYPE !== undefined && { DEVTYPE }),
    ...(binding?.listed && { DRIVER: binding.driver.name }),
    ...busKeys,
    ...(spec.modalias !== undefined && { MODALIAS: spec.modalias }),
  };
}

/** A host's rule may choke on a driver's child, and uevents are sent in the middle of steps that cannot fail. */
function askBus(device: DeviceNode): Keys | undefined {
  const { spec, busView, model } = device;
  try {
    return spec.bus?.type.uevent?.(busView);
  } catch (error) {
    model.log(
      'error',
      `the uevent rule of bus '${spec.subsystem}' threw: ${messageOf(error)}`,
      undefined,
      device,
    );
    return undefined;
  }
}
