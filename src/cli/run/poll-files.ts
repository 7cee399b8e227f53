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

async function versionOf(file: string): Promise<[string, string]> {
  const found = await stat(file).catch(() => undefined);
  return [file, found ? `${found.ino} ${found.size} ${found.mtimeMs}` : 'absent'];
}

/** Tells each of `list()` when its files have changed and come to rest. Resolves after the first look. */
export async function watchFiles(list: () => readonly Watched[], signal: AbortSignal): Promise<void> {
  let seen = new Map<unknown, Seen>();

  async function look(): Promise<void> {
    const before = seen;
    seen = new Map();
    for (const watched of list()) {
      const last = before.get(watched.key);
      const versions = new Map(await Promise.all(watched.files.map(versionOf)));
      const changing = [...versions].some(([file, now]) => (last?.versions.get(file) ?? now) !== now);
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
