/** Which ports are this driver's. */
import { realpath } from 'node:fs/promises';
import type { DriverContext, TtyDevice } from 'drivercore/driver';
import type { Settings } from './settings.ts';

/** Where `path` leads now: `/dev/serial/by-id/…` is a link to the port. */
export const nodeOf = (path: string): Promise<string> => realpath(path).catch(() => path);

const WATCH_MS = 500;

/** Where each path of `ports` led when it was last looked at, by a probe or by the watch. */
const seen = new Map<string, string | undefined>();
let news = false;

async function follow(path: string): Promise<string> {
  const node = await realpath(path).catch(() => undefined);
  news ||= node !== undefined && node !== seen.get(path);
  seen.set(path, node);
  return node ?? path;
}

/**
 * udev makes a link after the kernel has listed its port, and so perhaps after `probe` has declined that. This polls,
 * since `/dev/serial` itself comes and goes. The result stops it.
 */
export function watchLinks(driver: DriverContext, ports: Settings['ports'] = []): () => void {
  const paths = ports.filter((port) => typeof port === 'string');
  if (paths.length === 0) return () => {};
  const look = async () => {
    await Promise.all(paths.map(follow));
    if (!news) return;
    news = false;
    await driver.rescan();
  };
  const timer = setInterval(() => void look().catch(driver.log.debug), WATCH_MS);
  return () => clearInterval(timer);
}

export async function isOurs(dev: TtyDevice, ports: Settings['ports']): Promise<boolean> {
  // A port that was merely found may be a console or a modem.
  if (!ports) return !dev.platformData.discovered;
  for (const port of ports) {
    const same =
      typeof port === 'string'
        ? port === dev.path || (await follow(port)) === (await nodeOf(dev.path))
        : port.idVendor === dev.idVendor && (port.idProduct ?? dev.idProduct) === dev.idProduct;
    if (same) return true;
  }
  return false;
}
