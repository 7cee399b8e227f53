import { stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';

/** Polling, unlike `fs.watch`, survives editors that save by renaming, and works on mounted folders. */
const POLL_MS = 150;

/** Something that is built from files. `key` stays the same from one look to the next. */
export interface Watched {
  readonly key: unknown;
  readonly files: readonly string[];
  /** It must not reject. */
  changed(): Promise<void>;
}

interface Seen {
  /** The version of each file at the last look. */
  readonly versions: ReadonlyMap<string, string>;
  readonly changing: boolean;
}

async function inspect(file: string) {
  const found = await stat(file).catch(() => undefined);
  const version = found ? `${found.ino} ${found.size} ${found.mtimeMs}` : 'absent';
  return { file, version, changedAt: found?.ctimeMs ?? 0 };
}

/** Tells each of `list()` when its files have changed and come to rest. Resolves after the first look. */
export async function watchFiles(list: () => readonly Watched[], signal: AbortSignal): Promise<void> {
  let seen = new Map<unknown, Seen>();
  let lookedAt = performance.timeOrigin;

  async function look(): Promise<void> {
    const [before, since] = [seen, lookedAt];
    seen = new Map();
    lookedAt = Date.now();
    for (const watched of list()) {
      const last = before.get(watched.key);
      const files = await Promise.all(watched.files.map(inspect));
      const versions = new Map(files.map(({ file, version }) => [file, version]));
      // A file that is new to the list was read after the last look, and may have been saved again since.
      const changing = files.some(({ file, version, changedAt }) =>
        last?.versions.has(file)
          ? last.versions.get(file) !== version
          : changedAt > since && changedAt <= Date.now(),
      );
      seen.set(watched.key, { versions, changing });
      // The versions were taken first, so a save during the reload is seen at the next look.
      if (last?.changing && !changing && !signal.aborted) await watched.changed();
    }
  }

  async function poll(): Promise<void> {
    while (await sleep(POLL_MS, true, { signal }).catch(() => false)) await look();
  }

  await look();
  void poll();
}
