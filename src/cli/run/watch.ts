/** `run --watch`. */
import { resolve } from 'node:path';
import { messageOf } from '../../base/errors.ts';
import { placeOfFailure } from '../../board/bring-up.ts';
import type { Board } from '../../board/index.ts';
import type { Core } from '../../runtime/api.ts';
import type { Log } from './log.ts';
import { type Watched, watchFiles } from './poll-files.ts';

/** Reloads each driver when one of its files is saved, and tries again those of the board's `failures`. */
export function reloadOnSave(
  core: Core,
  board: Board,
  failures: readonly Error[],
  log: Log,
  signal: AbortSignal,
): Promise<void> {
  const unloadable = new Set(
    board.drivers.filter(({ place }) => failures.some((failure) => placeOfFailure.get(failure) === place)),
  );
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
    ...[...unloadable].map((entry) => ({
      key: entry,
      files: [resolve(entry.options.from ?? '', entry.module)],
      changed: () =>
        core.loadDriver(entry.module, entry.options).then(
          (driver) => {
            unloadable.delete(entry);
            say(driver.name, 'info', 'loaded');
          },
          (error) => log.say('error', `${entry.place}: ${messageOf(error)}`),
        ),
    })),
  ];
  return watchFiles(list, signal);
}
