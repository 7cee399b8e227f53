/** Paths, modes and sizes: the file semantics over the tree. */
import { posix } from 'node:path';
import { StringDecoder } from 'node:string_decoder';
import { DriverError } from '../base/errors.ts';
import { suggest } from '../base/suggest.ts';
import type { Model } from '../core/model.ts';
import type { Sysfs } from './api.ts';
import type { Directory, Entry, File } from './entry.ts';
import { rootFolder } from './tree.ts';

const PAGE_BYTES = 4096;

/** Cuts `text` to `bytes` of UTF-8, between characters. */
function cut(text: string, bytes: number): string {
  if (Buffer.byteLength(text) <= bytes) return text;
  return new StringDecoder().write(Buffer.from(text.slice(0, bytes)).subarray(0, bytes));
}

/** The entry at `path`, and the link-free path of the folder that holds it. */
function resolve(root: Directory, path: string, followLast: boolean): { entry: Entry; folder: string } {
  if (typeof path !== 'string') throw new DriverError('EINVAL', 'a sysfs path must be a string');
  const todo = path.split('/').filter(Boolean).reverse();
  let trail: { name: string; entry: Entry }[] = [];
  for (let name = todo.pop(); name !== undefined; name = todo.pop()) {
    const current = trail.at(-1)?.entry ?? root;
    if (current.type !== 'directory') throw new DriverError('ENOTDIR', `${path}: not a folder`);
    if (name === '..') trail.pop();
    if (name === '..' || name === '.') continue;
    const entry = current.get(name);
    if (!entry) {
      const hint =
        name === 'sys' && current === root
          ? '; leave out /sys'
          : suggest(name, [...current.names()].slice(0, 200));
      throw new DriverError('ENOENT', `${path}: there is no '${name}'${hint}`);
    }
    if (entry.type === 'link' && (followLast || todo.length > 0)) {
      todo.push(...entry.target.split('/').filter(Boolean).reverse());
      trail = [];
    } else {
      trail.push({ name, entry });
    }
  }
  const entry = trail.pop()?.entry ?? root;
  return { entry, folder: `/${trail.map(({ name }) => name).join('/')}` };
}

export function createSysfs(model: Model): Sysfs {
  const root = rootFolder(model);

  function open<Use extends 'read' | 'write'>(path: string, use: Use): NonNullable<File[Use]> {
    const { entry } = resolve(root, path, true);
    if (entry.type !== 'file') throw new DriverError('EISDIR', `${path}: is a folder`);
    const operation = entry[use];
    if (operation && entry.mode & (use === 'read' ? 0o444 : 0o222)) return operation;
    throw new DriverError('EACCES', `${path}: mode 0o${entry.mode.toString(8)} allows no ${use}`);
  }

  async function content(path: string): Promise<string | Uint8Array> {
    const value = await open(path, 'read')();
    return typeof value === 'string' ? cut(value, PAGE_BYTES - 1) : value;
  }

  return {
    async read(path) {
      const value = await content(path);
      return typeof value === 'string' ? value : Buffer.from(value).toString('latin1');
    },
    readBytes: async (path) => Buffer.from(await content(path)),
    async write(path, text) {
      if (typeof text !== 'string') throw new DriverError('EINVAL', `${path}: only a string can be written`);
      const write = open(path, 'write');
      if (text !== '') await write(cut(text, PAGE_BYTES));
    },
    async list(path) {
      const { entry } = resolve(root, path, true);
      if (entry.type !== 'directory') throw new DriverError('ENOTDIR', `${path}: not a folder`);
      return [...entry.names()].sort();
    },
    async readlink(path) {
      const { entry, folder } = resolve(root, path, false);
      if (entry.type !== 'link') throw new DriverError('EINVAL', `${path}: not a link`);
      // As in Linux, the text always ends with the target's own name.
      return posix.join(posix.relative(folder, posix.dirname(entry.target)), posix.basename(entry.target));
    },
    async lstat(path) {
      const { entry } = resolve(root, path, false);
      return {
        type: entry.type,
        mode: entry.type === 'file' ? entry.mode : entry.type === 'link' ? 0o777 : 0o755,
      };
    },
  };
}
