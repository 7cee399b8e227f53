/** Which ports are this driver's. */
import { realpath } from 'node:fs/promises';
import type { TtyDevice } from 'drivercore/driver';
import type { Settings } from './settings.ts';

/** Where `path` leads now: `/dev/serial/by-id/…` is a link to the port. */
export const nodeOf = (path: string): Promise<string> => realpath(path).catch(() => path);

export async function isOurs(dev: TtyDevice, ports: Settings['ports']): Promise<boolean> {
  // A port that was merely found may be a console or a modem.
  if (!ports) return !dev.platformData.discovered;
  for (const port of ports) {
    const same =
      typeof port === 'string'
        ? port === dev.path || (await nodeOf(port)) === (await nodeOf(dev.path))
        : port.idVendor === dev.idVendor && (port.idProduct ?? dev.idProduct) === dev.idProduct;
    if (same) return true;
  }
  return false;
}
