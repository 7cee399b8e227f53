/** Reading what a driver declares: its top level runs in a worker, and none of its callbacks. */
import type { Fields } from '../base/device-types.ts';
import { DriverError } from '../base/errors.ts';
import type { DriverModule, DriverServices, Manifest } from '../core/port.ts';

function refuse(): never {
  throw new DriverError('EAGAIN', 'only the ID table of the driver is being read');
}

const ignore = () => {};

const noServices: DriverServices = {
  log: ignore,
  emit: ignore,
  dropped: ignore,
  release: ignore,
  dying: ignore,
  died: ignore,
  checkpoint: refuse,
  createFile: refuse,
  removeFile: refuse,
  addChild: refuse,
  removeChild: refuse,
  callSupplier: refuse,
  hardware: refuse,
  lock: refuse,
  walk: refuse,
  nextDevice: refuse,
};

/** Takes over `module`. Its worker has ended when this settles. */
export async function readManifest(module: DriverModule): Promise<Manifest> {
  try {
    const instance = await module.start(noServices);
    await instance.stop();
    return instance.manifest;
  } finally {
    module.dispose();
  }
}

/** What matching needs of an entry. `driverData` may be large, and is the driver's own. */
export function matchedFields(id: Fields): Fields {
  return Object.fromEntries(
    Object.entries(id).filter(([key, value]) => key !== 'driverData' && value !== undefined),
  );
}
