/** The tree is never stored: each folder is computed from the model when it is looked at. */

export interface Directory {
  readonly type: 'directory';
  names(): Iterable<string>;
  get(name: string): Entry | undefined;
}

export interface File {
  readonly type: 'file';
  readonly mode: number;
  readonly read?: () => string | Uint8Array | Promise<string>;
  readonly write?: (text: string) => void | Promise<void>;
}

export interface Link {
  readonly type: 'link';
  /** Absolute, and itself free of links. */
  readonly target: string;
}

export type Entry = Directory | File | Link;

export const link = (target: string): Link => ({ type: 'link', target });
export const constant = (content: string | Uint8Array): File => ({
  type: 'file',
  mode: 0o444,
  read: () => content,
});
export const command = (write: NonNullable<File['write']>): File => ({ type: 'file', mode: 0o200, write });

/** A folder with an entry for each item of `items` that `entryOf` gives one for. */
export function folderOf<Item>(
  items: ReadonlyMap<string, Item>,
  entryOf: (item: Item, name: string) => Entry | undefined,
): Directory {
  const get = (name: string) => {
    const item = items.get(name);
    return item === undefined ? undefined : entryOf(item, name);
  };
  return { type: 'directory', names: () => [...items.keys()].filter(get), get };
}

export function folder(entries: Readonly<Record<string, Entry | undefined>>): Directory {
  return folderOf(new Map(Object.entries(entries)), (entry) => entry);
}

/** One folder with the entries of all. Of two with one name the first wins, unless both are folders. */
export function merged(...layers: readonly Directory[]): Directory {
  return {
    type: 'directory',
    names: () => new Set(layers.flatMap((layer) => [...layer.names()])),
    get(name) {
      const found = layers.flatMap((layer) => layer.get(name) ?? []);
      const folders = found.filter((entry) => entry.type === 'directory');
      return found[0]?.type === 'directory' && folders.length > 1 ? merged(...folders) : found[0];
    },
  };
}
