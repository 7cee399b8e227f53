/** `run --watch`. */
import { messageOf } from '../../base/errors.ts';
import type { Core } from '../../runtime/api.ts';
import type { Log } from './log.ts';
import { type Watched, watchFiles } from './poll-files.ts';
import { mainFileOf, type UnloadedDrivers } from './unloaded.ts';

/** Reloads each driver when one of its files is saved, and tries again those that did not load. */
export function reloadOnSave(
  core: Core,
  unloaded: UnloadedDrivers,
  log: Log,
  signal: AbortSignal,
): Promise<void> {
  const say = (driver: string, level: 'info' | 'error', message: string) =>
    log.record({ time: Date.now(), level, driver, message });

  const list = (): Watched[] => [
    ...core.drivers.map((driver) => ({
      key: driver,
      files: driver.files,
      changed: () =>
        driver.reload().then(
          () => say(driver.name, 'info', 'reloaded'),
          (error) => say(driver.name, 'error', `not reloaded, the old code stays: ${messageOf(error)}`),
        ),
    })),
    ...unloaded.entries.map((entry) => ({
      key: entry,
      files: [mainFileOf(entry)],
      changed: () =>
        core.loadDriver(entry.module, entry.options).then(
          (driver) => {
            unloaded.loaded(entry);
            say(driver.name, 'info', 'loaded');
          },
          (error) => log.say('error', `${entry.place}: ${messageOf(error)}`),
        ),
    })),
  ];
  return watchFiles(list, signal);
}
