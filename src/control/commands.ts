/** What each request does to the core. */
import { isUtf8 } from 'node:buffer';
import { posix } from 'node:path';
import { DriverError } from '../base/errors.ts';
import { suggest } from '../base/suggest.ts';
import type { Device, Driver } from '../core/api.ts';
import type { Core } from '../runtime/api.ts';
import type { Sysfs } from '../sysfs/api.ts';
import type { CommandName, Entry, Request, Results } from './protocol.ts';
import { deviceSummary, driverStatus, driverSummary, treeOf } from './snapshot.ts';
import { parseValue, toJson } from './values.ts';

/** `name` is `NAME`, or `BUS/NAME` where two buses have a driver of that name. */
function findDriver(core: Core, name: string): Driver {
  const found = core.drivers.filter((driver) => [driver.name, `${driver.bus}/${driver.name}`].includes(name));
  if (found.length > 1) {
    const choices = found.map((driver) => `${driver.bus}/${driver.name}`).join(' or ');
    throw new DriverError('EINVAL', `several drivers are named '${name}'; say ${choices}`);
  }
  if (found[0]) return found[0];
  const names = core.drivers.map((driver) => driver.name);
  throw new DriverError('ENOENT', `no driver is named '${name}'${suggest(name, names)}`);
}

/** People type Linux's paths from memory, `/sys` included. */
function sysfsPath(typed: string): string {
  return `/${typed}`.replace(/^\/+(sys(\/|$))?/, '/');
}

async function entryAt(sysfs: Sysfs, path: string): Promise<Entry> {
  const { type, mode } = await sysfs.lstat(path);
  const entry = { name: posix.basename(path), type, mode };
  return type === 'link' ? { ...entry, target: await sysfs.readlink(path) } : entry;
}

async function list(sysfs: Sysfs, path: string): Promise<Entry[]> {
  if ((await sysfs.lstat(path)).type === 'file') return [await entryAt(sysfs, path)];
  const folder = path.endsWith('/') ? path : `${path}/`;
  const names = await sysfs.list(path);
  // An entry that went since the listing is left out.
  const entries = await Promise.allSettled(names.map((name) => entryAt(sysfs, folder + name)));
  return entries.flatMap((entry) => (entry.status === 'fulfilled' ? [entry.value] : []));
}

async function read(sysfs: Sysfs, path: string): Promise<Results['read']> {
  const bytes = Buffer.from(await sysfs.readBytes(path));
  return { path, text: bytes.toString(), ...(!isUtf8(bytes) && { base64: bytes.toString('base64') }) };
}

function call(device: Device, op: string, words: readonly string[]): Promise<unknown> {
  const { driver, whyUnbound } = device;
  if (whyUnbound) throw new DriverError('ENODEV', `'${device.name}' is not bound: ${whyUnbound.message}`);
  if (driver && !driver.ops.includes(op)) {
    throw new DriverError(
      'EOPNOTSUPP',
      `driver '${driver.name}' has no op '${op}'${suggest(op, driver.ops)}`,
    );
  }
  return device.call(op, ...words.map(parseValue));
}

export async function execute(core: Core, request: Request): Promise<Results[CommandName]> {
  switch (request.command) {
    case 'tree':
      return treeOf(core);
    case 'status':
      return { drivers: core.drivers.map(driverStatus) };
    case 'why':
      return deviceSummary(core.device(request.device));
    case 'ls': {
      const path = sysfsPath(request.path);
      return { path, entries: await list(core.sysfs, path) };
    }
    case 'read':
      return read(core.sysfs, sysfsPath(request.path));
    case 'write': {
      const path = sysfsPath(request.path);
      await core.sysfs.write(path, request.text);
      return { path };
    }
    case 'call':
      return { result: toJson(await call(core.device(request.device), request.op, request.args)) };
    case 'load': {
      const { command: _, module, params, ...options } = request;
      const values = Object.fromEntries(params.map(([key, word]) => [key, parseValue(word)]));
      const driver = await core.loadDriver(module, { ...options, params: values });
      await core.settle();
      return driverStatus(driver);
    }
    case 'unload': {
      const driver = findDriver(core, request.driver);
      await driver.unload();
      return driverSummary(driver);
    }
    case 'reload': {
      const driver = findDriver(core, request.driver);
      await driver.reload();
      await core.settle();
      return driverStatus(driver);
    }
    case 'suspend':
      await core.suspend({ event: request.event });
      return { asleep: true };
    case 'resume':
      await core.resume();
      return { asleep: false };
    case 'monitor':
      return {};
  }
}
