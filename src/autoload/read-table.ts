/** Reading what a driver declares: its top level runs in a worker, and none of its callbacks. */
import type { Fields } from '../base/device-types.ts';
import { DriverError } from '../base/errors.ts';
import type { DriverInstance, DriverModule, DriverServices, Manifest } from '../core/driver-interface.ts';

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
  reprobe: refuse,
  createFile: refuse,
  removeFile: refuse,
  addChild: refuse,
  removeChild: refuse,
  callSupplier: refuse,
  hardware: refuse,
  lock: refuse,
  walk: refuse,
  rescan: refuse,
  nextDevice: refuse,
};

/** Reads drivers one at a time, up to `perWorker` of them in each worker. */
export class TableReader {
  readonly #perWorker: number;
  #instance: DriverInstance | undefined;
  #uses = 0;

  constructor(perWorker: number) {
    this.#perWorker = perWorker;
  }

  /** Takes over `module`. */
  async read(module: DriverModule): Promise<Manifest> {
    try {
      if (this.#instance && this.#uses++ < this.#perWorker) {
        // A failure may be the doing of an earlier driver: only one in a fresh worker counts.
        const manifest = await module.describeIn?.(this.#instance).catch(ignore);
        if (manifest) return manifest;
      }
      await this.close();
      this.#instance = await module.start(noServices);
      this.#uses = 1;
      return this.#instance.manifest;
    } finally {
      module.dispose();
    }
  }

  async close(): Promise<void> {
    await this.#instance?.stop();
    this.#instance = undefined;
  }
}

/** What matching needs of an entry. `driverData` may be large, and is the driver's own. */
export function matchedFields(id: Fields): Fields {
  return Object.fromEntries(
    Object.entries(id).filter(([key, value]) => key !== 'driverData' && value !== undefined),
  );
}
