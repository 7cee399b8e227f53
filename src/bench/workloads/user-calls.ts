/** The `call` suite on the user's own ops. */
import { InputError, messageOf } from '../../base/errors.ts';
import { suggest } from '../../base/suggest.ts';
import { jsonText } from '../../input/json.ts';
import type { Cell, Context } from '../suite.ts';
import type { Bound } from './fixtures.ts';
import { runLanes } from './lanes.ts';
import type { UserDrivers, UserWork } from './user-drivers.ts';

export function inFlightName(inFlight: number): string {
  return inFlight === 1 ? 'one at a time' : `${inFlight.toLocaleString('en-US')} in flight`;
}

function cellsOfOp({ driver }: Bound, op: string, args: readonly unknown[], tookMs: number) {
  // A crowd of slow calls would only run into the deadline.
  const crowds = tookMs < 20 ? [1, 10, 100] : [1];
  return crowds.map(
    (inFlight): Cell<UserWork> => ({
      name: `${driver.name} ${op}, ${inFlightName(inFlight)}`,
      unit: 'calls/s',
      curve: { chart: `${driver.name} ${op}`, axis: 'calls in flight', x: inFlight },
      work: {
        driver: driver.name,
        measure({ device }, { durationMs }) {
          const lanes = Array.from({ length: inFlight }, () => ({ step: () => device.call(op, ...args) }));
          return runLanes(lanes, (elapsedMs) => elapsedMs < durationMs);
        },
      },
    }),
  );
}

/** `--op`, or else every op that answers without arguments. */
export async function opCells(
  { bound, mayBeReal }: UserDrivers,
  context: Context,
): Promise<Cell<UserWork>[]> {
  const { op: chosen, args = [] } = context;
  if (chosen === undefined && context.args) throw new InputError('--args needs --op');
  const known = new Set(bound.flatMap(({ driver }) => driver.ops));
  if (chosen !== undefined && !known.has(chosen))
    throw new InputError(`unknown op '${chosen}'${suggest(chosen, known)}`);

  const cells: Cell<UserWork>[] = [];
  for (const one of bound) {
    const { driver, device } = one;
    if (driver.ops.length === 0) context.note(`${driver.name} has no ops`);
    if (chosen === undefined && mayBeReal(device)) {
      context.note(`${driver.name} left out: ${device.name} may be real hardware; name an op with --op`);
      continue;
    }
    for (const op of driver.ops.filter((name) => name === (chosen ?? name))) {
      try {
        await device.call(op, ...args);
        const start = performance.now();
        await device.call(op, ...args);
        cells.push(...cellsOfOp(one, op, args, performance.now() - start));
      } catch (cause) {
        const failure = `${driver.name} ${op}(${jsonText(args).slice(1, -1)}) failed: ${messageOf(cause)}`;
        if (chosen !== undefined) throw new InputError(failure, { cause });
        context.note(`${failure}; it is left out, and --op with --args measures it`);
      }
    }
  }
  return cells;
}
