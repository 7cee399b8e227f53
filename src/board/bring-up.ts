import { codeOf, DriverError, detailsOf, InputError, messageOf } from '../base/errors.ts';
import type { Core } from '../runtime/api.ts';
import type { Board } from './read.ts';

/** The `place` of the board's entry that each of `bringUp`'s failures belongs to. */
export const placeOfFailure = new WeakMap<Error, string>();

/**
 * Adds the board's sources and devices, then loads its drivers in order. It does not wait for probes.
 * A driver that fails to load is returned in `failures`, and the rest go on. If a source or a device
 * is refused, it rejects before any driver has started, with all that it added removed again.
 */
export async function bringUp(core: Core, board: Board): Promise<{ failures: Error[] }> {
  await addHardware(core, board);
  const failures: Error[] = [];
  const fail = (place: string) => (cause: unknown) => {
    const options = { cause, details: detailsOf(cause) };
    const failure = new DriverError(codeOf(cause), `${place}: ${messageOf(cause)}`, options);
    placeOfFailure.set(failure, place);
    failures.push(failure);
  };
  // One at a time: the order of registration decides which driver a device tries first.
  for (const { module, options, place } of board.drivers)
    await core.loadDriver(module, options).catch(fail(place));
  if (board.autoload) {
    const { spec, place } = board.autoload;
    const autoload = await core.autoload(spec).catch(fail(place));
    autoload?.failures.forEach(fail(place));
  }
  return { failures };
}

async function addHardware(core: Core, { sources, devices }: Board): Promise<void> {
  const undo: (() => Promise<void>)[] = [];
  let place = '';
  try {
    for (const entry of sources) {
      place = entry.place;
      const source = await core.addSource(entry.spec);
      undo.push(() => source.close());
    }
    for (const entry of devices) {
      place = entry.place;
      const device = await core.addDevice(entry.spec);
      undo.push(() => device.remove());
    }
  } catch (cause) {
    // The first error is the one to report.
    for (const step of undo.reverse()) await step().catch(() => {});
    throw new InputError(`${place}: ${messageOf(cause)}`, { code: codeOf(cause), cause });
  }
}
