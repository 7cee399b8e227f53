/** `drivercore new`. */
import { existsSync, mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { codeOf, InputError, messageOf } from '../../base/errors.ts';
import { printable } from '../../base/printable.ts';
import { packageFolder } from '../../base/worker-file.ts';
import { columns } from '../format/table.ts';
import { BUSES, type BusName } from './buses.ts';
import { projectFiles } from './templates.ts';

/** Safe as it is in TypeScript, YAML, a package's name and sysfs. */
const DRIVER_NAME = /^[a-z\d][\w-]{0,63}$/i;

function isInstalledAbove(folder: string): boolean {
  if (existsSync(join(folder, 'node_modules/drivercore/package.json'))) return true;
  return dirname(folder) !== folder && isInstalledAbove(dirname(folder));
}

/** Writes all of `files` or none. */
function writeFolder(folder: string, files: Readonly<Record<string, string>>): void {
  const made: string[] = [];
  try {
    const existing = statSync(folder, { throwIfNoEntry: false });
    if (existing && !(existing.isDirectory() && readdirSync(folder).length === 0)) {
      throw new InputError('it already exists; choose another name', { code: 'EEXIST' });
    }
    const outermost = mkdirSync(folder, { recursive: true });
    if (outermost) made.push(outermost);
    for (const [name, text] of Object.entries(files)) {
      made.push(join(folder, name));
      writeFileSync(join(folder, name), text);
    }
  } catch (cause) {
    for (const path of made) rmSync(path, { recursive: true, force: true });
    throw new InputError(`cannot write ${folder}: ${messageOf(cause)}`, { cause, code: codeOf(cause) });
  }
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** Writes the folder, and gives what to tell the user. */
export function scaffold(folder: string, bus: BusName): string {
  const name = folder === '' ? '' : basename(resolve(folder));
  if (!DRIVER_NAME.test(name)) {
    throw new InputError(`'${name}' cannot name a driver: use up to 64 letters, digits, '-' and '_'`);
  }
  const text = BUSES[bus](name);
  const local = isInstalledAbove(resolve(folder));
  writeFolder(folder, projectFiles({ name, bus, ...text }, local ? undefined : packageFolder));

  const drivercore = local ? 'npx drivercore' : 'drivercore';
  const steps = [
    [`cd ${printable(shellWord(folder))}`],
    [`${drivercore} run board.yaml --watch`, '# binds it, and reloads it when you save'],
    [`${drivercore} ctl call ${text.device} toggle`, '# from another shell'],
    [`${drivercore} ctl write /bus/${bus}/drivers/${name}/debug 1`],
    [`${drivercore} crashtest driver.ts --board board.yaml`],
    ['npm install && npm test'],
  ];
  const heading = `Wrote a ${bus} driver (driver.ts), its simulated device (device.ts), a board and a test. Next:`;
  return `${heading}\n\n${columns(steps)
    .map((line) => `  ${line}\n`)
    .join('')}`;
}
