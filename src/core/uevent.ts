import { channel } from 'node:diagnostics_channel';
import type { DeviceNode } from './device.ts';
import type { Model } from './model.ts';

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
  const sequence = ++model.ueventCount;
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
export function deviceKeys({ spec, binding, busView }: DeviceNode): Keys {
  const { DEVTYPE, ...busKeys } = spec.bus?.type.uevent?.(busView) ?? {};
  return {
    ...(spec.devnode !== undefined && { DEVNAME: spec.devnode.replace(/^\/dev\//, '') }),
    ...(DEVTYPE !== undefined && { DEVTYPE }),
    ...(binding?.listed && { DRIVER: binding.driver.name }),
    ...busKeys,
    ...(spec.modalias !== undefined && { MODALIAS: spec.modalias }),
  };
}
