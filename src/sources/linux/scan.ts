/** Reads the devices of a sysfs tree. Nothing here opens a file for writing. */
import { constants } from 'node:fs';
import { open, readdir, realpath, stat } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { codeOf, InputError, messageOf } from '../../base/errors.ts';
import { ID_ATTRIBUTES, type LinuxDevice } from '../linux-device.ts';

/**
 * The only files that are read, each of which the kernel answers from its own memory. Others reach the
 * hardware: reading `config`, `vpd` or `rom` wakes a sleeping PCI device, and can hang a faulty one.
 */
const SUBSYSTEMS = [
  { name: 'tty', list: 'class/tty', files: ['dev', 'type', 'line', 'port', 'irq'] },
  {
    name: 'usb',
    list: 'bus/usb/devices',
    files: [
      ...ID_ATTRIBUTES.usb,
      'dev',
      'busnum',
      'devnum',
      'speed',
      'version',
      'manufacturer',
      'product',
      'serial',
      'interface',
      'bNumEndpoints',
      'bNumInterfaces',
      'bConfigurationValue',
    ],
  },
  { name: 'platform', list: 'bus/platform/devices', files: ['modalias'] },
  { name: 'pci', list: 'bus/pci/devices', files: [...ID_ATTRIBUTES.pci, 'irq', 'resource', 'numa_node'] },
] as const;

const PAGE_BYTES = 4096;

/** A device's folder, as a listing finds it. */
export interface SysfsEntry {
  readonly subsystem: (typeof SUBSYSTEMS)[number];
  readonly folder: string;
  readonly devpath: string;
  /** sysfs gives a replugged device's folder a new one. */
  readonly inode: bigint;
  /** Changes as a tree on an ordinary file system is filled in. */
  readonly changed: bigint;
}

function isAbsence(error: unknown): boolean {
  return ['ENOENT', 'ENOTDIR', 'ENODEV'].includes(codeOf(error));
}

function unreadable(path: string, cause: unknown): InputError {
  const code = codeOf(cause);
  const advice =
    "give 'root' the folder where sysfs is mounted, or use a saved dump with the lspci or umockdev source";
  const problem = isAbsence(cause)
    ? `there is no sysfs here; ${advice}`
    : `cannot be read (${code === 'EACCES' ? 'permission denied' : messageOf(cause)}); run as a user who may read it, or ${advice}`;
  return new InputError(`${path}: ${problem}`, { code, cause });
}

/** The real path of `root`, once it is known to be a readable sysfs. */
export async function sysfsRoot(root: string): Promise<string> {
  const names = await readdir(root).catch((error: unknown) => {
    throw unreadable(root, error);
  });
  if (!['bus', 'class', 'devices'].some((name) => names.includes(name)))
    throw unreadable(root, { code: 'ENOENT' });
  return realpath(root);
}

async function statEntry(
  root: string,
  subsystem: SysfsEntry['subsystem'],
  name: string,
): Promise<SysfsEntry[]> {
  const entry = join(root, subsystem.list, name);
  try {
    const folder = await realpath(entry);
    // Consoles and pseudo-terminals are no hardware.
    if (folder.startsWith(join(root, 'devices/virtual/tty/'))) return [];
    const stats = await stat(folder, { bigint: true });
    if (!stats.isDirectory()) return [];
    // A tree made by hand may keep a device in its bus's list instead of under `devices`.
    const devpath = folder.startsWith(join(root, 'devices/'))
      ? `/${relative(root, folder)}`
      : `/devices/${subsystem.name}/${name}`;
    return [{ subsystem, folder, devpath, inode: stats.ino, changed: stats.ctimeNs }];
  } catch (error) {
    if (isAbsence(error)) return [];
    throw unreadable(entry, error);
  }
}

export async function listDevices(root: string): Promise<SysfsEntry[]> {
  const entries: SysfsEntry[][] = [];
  // Children's subsystems come first, so that a device plugged in meanwhile is not seen without its parent.
  for (const subsystem of SUBSYSTEMS) {
    const list = join(root, subsystem.list);
    const names = await readdir(list).catch((error: unknown) => {
      if (isAbsence(error)) return [];
      throw unreadable(list, error);
    });
    entries.push(...(await Promise.all(names.map((name) => statEntry(root, subsystem, name)))));
  }
  return entries.flat();
}

async function readAttribute(path: string): Promise<string | undefined> {
  try {
    await using file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const { buffer, bytesRead } = await file.read(Buffer.alloc(PAGE_BYTES));
    return buffer.toString('utf8', 0, bytesRead);
  } catch {
    // Which files a device has varies, and some are root's alone. A missing ID is reported by name later.
    return undefined;
  }
}

export async function readDevice({ subsystem, folder, devpath }: SysfsEntry): Promise<LinuxDevice> {
  const attributes = new Map<string, string>();
  for (const name of ['uevent', ...subsystem.files]) {
    const text = await readAttribute(join(folder, name));
    if (text !== undefined) attributes.set(name, text);
  }
  const keys = (attributes.get('uevent') ?? '').matchAll(/^(\w+)=(.*)$/gm);
  const properties = new Map([...keys].map(([, key = '', value = '']) => [key, value]));
  return { devpath, subsystem: subsystem.name, properties, attributes };
}
