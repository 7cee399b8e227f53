/** The driver under test and what surrounds it: its options, its devices and the board's other drivers. */
import type { Fields, Resource } from '../../base/device-types.ts';
import { InputError, messageOf } from '../../base/errors.ts';
import { suggest } from '../../base/suggest.ts';
import { type Board, readBoard } from '../../board/index.ts';
import { stubDevice } from '../../board/stub-devices.ts';
import { builtinBuses } from '../../buses/index.ts';
import type { DeviceSpec } from '../../core/api.ts';
import type { DriverModule, DriverServices, Manifest } from '../../core/driver-interface.ts';
import type { WorkerManager, WorkerOptions } from '../../isolation/index.ts';
import type { DriverOptions } from '../../runtime/api.ts';
import { readDriverOptions } from '../../runtime/driver-options.ts';
import { builtInModels } from '../../sim/models/index.ts';
import type { SourceSpec } from '../../sources/index.ts';
import type { JobOptions } from '../process/job.ts';

const MAX_STUB_DEVICES = 8;

export interface DriverUnderTest {
  /** The module as the user named it. */
  readonly module: string;
  readonly worker: WorkerOptions;
  readonly files: readonly string[];
  readonly sources: readonly SourceSpec[];
  readonly devices: readonly DeviceSpec[];
  readonly others: readonly { readonly code: DriverModule; readonly options: DriverOptions }[];
}

/** Reads a board, and refuses one with real hardware. */
export async function readSafeBoard(file: string): Promise<Board> {
  const board = await readBoard(file);
  const real = board.sources.find(({ spec }) => spec.type === 'linux');
  if (real) {
    throw new InputError(
      `${real.place}: a crash test abuses its devices, so it refuses the 'linux' source; use simulated or QEMU's devices`,
    );
  }
  return board;
}

export async function readDriverUnderTest(
  module: string,
  options: JobOptions,
  workers: WorkerManager,
): Promise<DriverUnderTest> {
  const board = options.board === undefined ? undefined : await readSafeBoard(options.board);
  let { worker } = readDriverOptions({}, module);
  const own = await workers.open(module, process.cwd(), worker);
  const { files } = own;
  const identity = (code: DriverModule) => readManifest(code).then(({ bus, name }) => `${bus}/${name}`);
  let ownIdentity: string | undefined;
  const others = [];
  for (const entry of board?.drivers ?? []) {
    const given = readDriverOptions(entry.options, entry.place);
    const code = await workers.open(entry.module, given.from, given.worker);
    // The board may name the installed package, of which this is a working copy.
    const isOwn =
      code.files.join() === files.join() || (await identity(code)) === (ownIdentity ??= await identity(own));
    if (isOwn) worker = given.worker;
    else others.push({ code, options: entry.options });
  }
  const { timeoutMs = worker.timeoutMs, isolation = worker.isolation, params } = options;
  return {
    module,
    worker: { ...worker, timeoutMs, isolation, params: { ...worker.params, ...params } },
    files,
    sources: board?.sources.map(({ spec }) => spec) ?? [],
    devices: board?.devices.map(({ spec }) => spec) ?? [],
    others,
  };
}

/** Runs the module's top level and nothing more. `query` runs before the worker is stopped. */
export async function readManifest(
  code: Pick<DriverModule, 'start'>,
  query?: () => Promise<void>,
): Promise<Manifest> {
  // SAFETY: before `init` a worker can only log or die, and neither has a result.
  const noServices = new Proxy({}, { get: () => () => {} }) as DriverServices;
  const instance = await code.start(noServices).catch((cause: unknown) => {
    throw new InputError(messageOf(cause), { cause });
  });
  await query?.();
  await instance.stop();
  return instance.manifest;
}

export const isCustomBus = (bus: string) => !builtinBuses.some(({ name }) => name === bus);

/** Gives the parsed ID table, and a test of whether it matches a device. On a custom bus every device matches. */
export function matcherOf(manifest: Manifest, label: string) {
  const { name, bus } = manifest;
  const type = builtinBuses.find((known) => known.name === bus);
  const hint = suggest(
    bus,
    builtinBuses.map((known) => known.name),
  );
  if (!type && bus.length > 3 && hint.includes('did you mean')) {
    throw new InputError(`${label}: there is no bus '${bus}'${hint}`);
  }
  const idTable = manifest.idTable?.map((entry, index) => {
    try {
      return type?.parseId?.(entry) ?? entry;
    } catch (cause) {
      throw new InputError(`${label}: idTable[${index}]: ${messageOf(cause)}`, { cause });
    }
  });
  const matches = (device: Fields & { name: string; resources: readonly Resource[] }) =>
    !type?.match || Boolean(type.match(device, { name, idTable }));
  return { idTable, matches };
}

/** Two simulated devices of the built-in model whose IDs are in the driver's table, if there is such a model. */
export function simulatedPair({ bus, idTable = [] }: Manifest): SourceSpec | undefined {
  const isNamed = ({ vendor, device }: Fields) =>
    idTable.some((id) => id.vendor === vendor && id.device === device);
  const model = bus === 'pci' ? builtInModels.find(({ ids }) => isNamed({ ...ids })) : undefined;
  return model && { type: 'simulated', devices: [model.name, model.name] };
}

/**
 * Two stub devices for the table's first entry, and one for each further entry. Entries with new `driverData` go
 * first.
 */
export function stubDevicesFor(manifest: Manifest): DeviceSpec[] {
  const kinds = (manifest.idTable ?? []).map((id) =>
    JSON.stringify(id.driverData ?? 0, (_, it) => (typeof it === 'bigint' ? `${it}` : it)),
  );
  const novel = [...kinds.keys()].sort(
    (a, b) => Number(kinds.indexOf(kinds[b] ?? '') === b) - Number(kinds.indexOf(kinds[a] ?? '') === a),
  );
  const entries = [0, 0, ...novel.filter((entry) => entry > 0)].slice(0, MAX_STUB_DEVICES);
  const specs = entries.map((entry, serial): DeviceSpec => {
    const start = 0xfe00_0000 + serial * 0x10_0000;
    const resources: Resource[] = [
      { type: 'mem', start, end: start + 0xfff },
      { type: 'irq', start: 16 + serial },
    ];
    const hasResources = manifest.bus === 'pci' || manifest.bus === 'platform';
    return { ...stubDevice(manifest, entry, serial), ...(hasResources && { resources }) };
  });
  return specs.filter(({ name }, index) => specs.findIndex((other) => other.name === name) === index);
}
