import { InputError } from '../../base/errors.ts';

const MAX_NAME_LENGTH = 255;

/** Refuses a name that could not be one entry of a sysfs folder. */
export function checkName(name: unknown, what: string): string {
  if (typeof name !== 'string' || name === '')
    throw new InputError(`${what} must be a string that is not empty`);
  if (name.length > MAX_NAME_LENGTH) {
    throw new InputError(`${what} '${name.slice(0, 20)}…' is longer than ${MAX_NAME_LENGTH} characters`);
  }
  if (name === '.' || name === '..' || name.includes('/') || name.includes('\0')) {
    throw new InputError(`${what} ${JSON.stringify(name)} is not a valid file name`);
  }
  return name;
}

/** The entries that the core itself keeps in a driver's and a device's folder. */
export const DRIVER_ENTRIES = new Set(['bind', 'unbind', 'uevent', 'new_id', 'remove_id', 'devices']);
export const DEVICE_ENTRIES = new Set(['driver', 'driver_override', 'modalias', 'subsystem', 'uevent']);
