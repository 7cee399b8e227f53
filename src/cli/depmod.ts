/** `drivercore depmod`. */
import { existsSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { type DriverRecord, formatIndex, INDEX_NAME } from '../autoload/index-file.ts';
import { type Scan, scanFolder } from '../autoload/scan.ts';
import { InputError } from '../base/errors.ts';
import { outputFile } from '../base/output-file.ts';
import { refusePlugAndPlay } from '../base/plug-n-play.ts';
import { printable, printableJson, printableLines } from '../base/printable.ts';
import { suggest } from '../base/suggest.ts';
import { count } from '../bench/format.ts';
import { Progress } from '../bench/progress.ts';
import { builtinBuses } from '../buses/index.ts';
import { checkManifest } from '../core/lifecycle/boot.ts';
import { WorkerManager } from '../isolation/index.ts';
import type { WorkerOptions } from '../isolation/options.ts';
import { readText } from '../input/text.ts';
import { readDriverOptions } from '../runtime/driver-options.ts';

export interface DepmodOptions {
  readonly force?: boolean;
  readonly check?: boolean;
  readonly dryRun?: boolean;
  readonly isolation: WorkerOptions['isolation'];
  readonly json?: boolean;
}

const buses = new Map(builtinBuses.map((type) => [type.name, type]));

const isFolder = (path: string) => existsSync(path) && statSync(path).isDirectory();
const warn = (message: string) => console.error(`drivercore: ${printableLines(message)}`);

async function scan(folder: string, { force, isolation }: DepmodOptions): Promise<Scan> {
  const { from, worker } = readDriverOptions({ isolation, from: resolve(folder) }, folder);
  const workers = new WorkerManager();
  let progress: Progress | undefined;
  try {
    return await scanFolder({
      folder,
      trust: force ? 'none' : 'ours',
      async open(entry) {
        refusePlugAndPlay();
        return workers.open(entry, from, worker);
      },
      check: (manifest) =>
        checkManifest({ type: buses.get(manifest.bus) ?? { name: manifest.bus } }, manifest),
      progress: (entry, total) => (progress ??= new Progress(process.stderr, total)).step(printable(entry)),
    });
  } finally {
    progress?.clear();
    await workers.close();
  }
}

function aliasesOf({ entry, name, bus, idTable }: DriverRecord): string[] {
  const type = buses.get(bus);
  if (!type) warn(`${entry} gets no aliases: bus '${bus}' is not built in${suggest(bus, buses.keys())}`);
  return type?.aliases?.({ name, idTable: idTable?.map((id) => type.parseId?.(id) ?? id) }) ?? [];
}

function warnOfNamesakes(records: readonly DriverRecord[]): void {
  const first = new Map<string, string>();
  for (const { entry, name, bus } of records) {
    const other = first.get(`${bus}/${name}`);
    if (other)
      warn(`${other} and ${entry} are both '${name}' on bus '${bus}'; only one can be loaded at a time`);
    else first.set(`${bus}/${name}`, entry);
  }
}

export async function depmod(folder: string, options: DepmodOptions): Promise<void> {
  const file = join(folder, INDEX_NAME);
  // Before the slow part, but after the folder's own absence has had its say.
  const write = options.check || options.dryRun || !isFolder(folder) ? undefined : outputFile(file);
  const { drivers: listed, failures, index } = await scan(folder, options);
  // This may be a kernel's folder, whose index is not ours to empty.
  if (listed.length + failures.length === 0 && index !== 'used') {
    throw new InputError(`${folder}: it holds no driver file and no driver package`);
  }
  for (const { error } of failures) warn(error.message);
  const records = listed.filter((driver) => 'name' in driver);
  warnOfNamesakes(records);
  const drivers = records.map((record) => ({ record, aliases: aliasesOf(record) }));
  const text = formatIndex(drivers);
  const changed = text !== (await readText(file).catch(() => undefined));
  if (changed) write?.(text);
  if (failures.length > 0 || (options.check && changed)) process.exitCode = 1;

  if (options.dryRun) {
    process.stdout.write(text);
  } else if (options.json) {
    const document = {
      index: resolve(file),
      changed,
      drivers: drivers.map(({ record: { name, bus, entry }, aliases }) => ({
        name,
        bus,
        module: entry,
        aliases,
      })),
      failures: failures.map(({ entry, error }) => ({
        module: entry,
        code: error.code,
        message: error.message,
      })),
    };
    console.log(printableJson(document, 2));
  } else {
    const state = changed ? (options.check ? 'is out of date' : 'written') : 'is up to date';
    const patterns = drivers.reduce((sum, { aliases }) => sum + aliases.length, 0);
    const leftOut = failures.length > 0 ? `; ${failures.length} left out` : '';
    console.log(
      `${printable(file)} ${state}: ${count(drivers.length, 'driver')}, ${count(patterns, 'pattern')}${leftOut}`,
    );
  }
}
