/** The user's own `--driver` or `--board`, which a suite measures in place of its own drivers. */
import { InputError, messageOf } from '../../base/errors.ts';
import { type Board, bringUp, readBoard } from '../../board/index.ts';
import { stubDevice } from '../../board/stub-devices.ts';
import type { Device } from '../../core/api.ts';
import type { Core } from '../../runtime/api.ts';
import {
  type Cell,
  type Contender,
  type Context,
  OURS,
  type Run,
  type Sample,
  type Session,
  type Suite,
} from '../suite.ts';
import { type Bound, calm, onNewCore } from './fixtures.ts';

export interface UserDrivers {
  readonly core: Core;
  /** Each driver that has bound a device, with the first of them. */
  readonly bound: readonly Bound[];
  /** Whether it may be real hardware, which a benchmark must not wear out or command unasked. */
  mayBeReal(this: void, device: Device): boolean;
}

/** A cell on the user's driver. It is given a running core, and must leave that as it found it. */
export interface UserWork {
  /** The name of one of the user's drivers. */
  readonly driver: string;
  measure(bound: Bound, run: Run, core: Core): Promise<Sample>;
}

async function loadAlone(core: Core, module: string): Promise<void> {
  const driver = await core.loadDriver(module).catch((cause: unknown) => {
    throw new InputError(messageOf(cause), { cause });
  });
  if (driver.bus === 'tty')
    throw new InputError(`${module}: a tty driver needs a port; give it one with --board`);
  const reasons = new Set<string | undefined>();
  for (let entry = 0; entry < Math.max(1, driver.idTable.length); entry++) {
    const device = await core.addDevice(stubDevice(driver, entry));
    await core.settle();
    if (device.driver) return;
    reasons.add(device.whyUnbound?.message);
    await device.remove();
  }
  const [reason] = reasons;
  throw new InputError(
    `${module}: it binds no device made from its ID table (${reason}); give it one with --board`,
  );
}

async function loadBoard(core: Core, board: Board): Promise<void> {
  const { failures } = await bringUp(core, board);
  if (failures.length > 0) throw new InputError(failures.map(messageOf).join('\n'));
  await core.settle();
  if (!core.devices.some((device) => device.driver))
    throw new InputError(`${board.file}: no driver binds a device`);
}

function boundIn(core: Core): Bound[] {
  return core.drivers.flatMap((driver) => driver.devices.slice(0, 1).map((device) => ({ driver, device })));
}

async function loadUserDrivers(context: Context): Promise<UserDrivers> {
  const board = context.board === undefined ? undefined : await readBoard(context.board);
  return onNewCore(context, async (core) => {
    if (context.driver !== undefined) await loadAlone(core, context.driver);
    if (board) await loadBoard(core, board);
    const live = board?.sources.some(({ spec }) => spec.type === 'linux') ?? false;
    return { core, bound: boundIn(core), mayBeReal: (device) => live || device.bus === 'tty' };
  });
}

async function userSession(context: Context): Promise<Session<UserWork>> {
  const { core } = await loadUserDrivers(context);
  await calm();
  return {
    async measure(work, run) {
      // Unbinding a parent replaces its children, so the device is looked up for each run.
      const one = boundIn(core).find(({ driver }) => driver.name === work.driver);
      if (!one) throw new Error(`${work.driver} has bound no device this time`);
      const { faults } = one.driver.stats;
      const sample = await work.measure(one, run, core).catch((error: unknown) => ({ error }));
      const fault = one.driver.stats.faults > faults && one.driver.lastFault;
      if (fault) throw new Error(`the driver faulted (${fault.kind}): ${fault.message}`);
      if ('error' in sample) throw sample.error;
      return sample;
    },
    close: () => core.close(),
  };
}

const contender: Contender<UserWork> = { name: OURS, start: userSession };

/** The drivers whose devices may be probed again and again. */
export function notOnRealHardware({ bound, mayBeReal }: UserDrivers, { note }: Context): Bound[] {
  return bound.filter(({ driver, device }) => {
    if (mayBeReal(device)) note(`${driver.name} left out: ${device.name} may be real hardware`);
    return !mayBeReal(device);
  });
}

/** What a suite becomes under `--driver` or `--board`. `cellsOf` may call the drivers to choose its cells. */
export function userSuite(
  summary: string,
  cellsOf: (drivers: UserDrivers, context: Context) => Cell<UserWork>[] | Promise<Cell<UserWork>[]>,
  uses: Suite['uses'] = [],
): Suite<UserWork> {
  return {
    summary,
    uses: ['driver', 'board', ...uses],
    contenders: [contender],
    async cells(context) {
      const drivers = await loadUserDrivers(context);
      try {
        return await cellsOf(drivers, context);
      } finally {
        await drivers.core.close();
      }
    },
  };
}
