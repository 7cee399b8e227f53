/** Loading on demand: a driver of a folder gets a worker only when a device matches it. */
import { join } from 'node:path';
import { checkManifest } from '../core/lifecycle/boot.ts';
import type { DriverNode } from '../core/model/driver.ts';
import type { Model } from '../core/model.ts';
import type { DriverModule } from '../core/driver-interface.ts';
import { INDEX_NAME } from './index-file.ts';
import { Loader } from './loader.ts';
import { aboutDriver, type Scan, scanFolder } from './scan.ts';

export interface AutoloadContext {
  readonly model: Model;
  /** Both take a path relative to the folder, or the name of a package that is installed there. */
  open(entry: string): Promise<DriverModule>;
  load(entry: string): Promise<DriverNode>;
}

export interface Autoload {
  /** The drivers that could not be read, or loaded for a device already there. Later failures are logged. */
  readonly failures: readonly Error[];
  /** Stops loading and unloading. The drivers that are loaded stay. */
  close(): Promise<void>;
}

function logIndexState(model: Model, folder: string, { index, stale }: Scan): void {
  const advice = `run 'drivercore depmod ${folder}' to start faster`;
  if (index instanceof Error) {
    model.log('warn', `${index.message}; every driver was read instead; ${advice}`);
  } else if (stale.length > 0 && index === 'missing') {
    model.log('info', `${folder} has no ${INDEX_NAME}, so every driver was read; ${advice}`);
  } else if (stale.length > 0) {
    const which = stale.slice(0, 3).join(', ') + (stale.length > 3 ? ` and ${stale.length - 3} more` : '');
    model.log('warn', `${join(folder, INDEX_NAME)} is out of date for ${which}; ${advice}`);
  } else if (index === 'missing') {
    model.log('warn', `${folder} holds no driver`);
  }
}

/** Resolves when the drivers for the devices already there are registered. It does not wait for probes. */
export async function startAutoload(
  { folder, unloadIdle }: { readonly folder: string; readonly unloadIdle: boolean },
  context: AutoloadContext,
): Promise<Autoload> {
  const { model } = context;
  const scan = await scanFolder({
    folder,
    trust: 'any',
    open: (entry) => context.open(entry),
    check(manifest) {
      const bus = model.buses.get(manifest.bus);
      if (bus) checkManifest(bus, manifest);
    },
    stopped: () => model.closed,
  });
  model.assertOpen();
  logIndexState(model, folder, scan);

  const failures = scan.failures.map(({ error }) => error);
  let started = false;
  const loader = new Loader({
    model,
    drivers: scan.drivers,
    unloadIdle,
    load: (entry) => context.load(entry),
    report(entry, cause) {
      const error = aboutDriver(folder, entry, cause);
      if (started) model.log('error', error.message);
      else failures.push(error);
    },
  });
  await loader.work.idle();
  started = true;
  return {
    failures,
    close() {
      loader.stop();
      return loader.work.idle();
    },
  };
}
