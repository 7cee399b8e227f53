/** Runs in the driver's worker, and switches on one of the mutations that were written into the driver's code. */
import type { Instrument } from '../../worker/instrument.ts';
import { defineGlobal } from '../agent/patches/globals.ts';
import { type FromSwitch, type Mutation, SWITCH, type ToSwitch } from './protocol.ts';

/** Far over a mutant's budget, and still no danger to the machine should the runtime miss it. */
const MAX_RETAINED_BYTES = 512 << 20;
const retained: unknown[] = [];

function wrongValue(value: unknown, variant: number): unknown {
  if (typeof value === 'boolean') return !value;
  if (typeof value !== 'number') return [undefined, null, 0, '', {}][variant % 5];
  // No wider than 16 bits: a size of gigabytes would be allocated in one go, before any budget is checked.
  const bit = 1 << ((variant >> 3) % 16);
  return [value + 1, value - 1, Number(value === 0), -value - 1, value * 2 + 2, value ^ bit, 0xffff, NaN][
    variant % 8
  ];
}

function allocate(variant: number): never {
  const ways = [
    () => Buffer.alloc(1 << 16, 1),
    () => Array.from({ length: 1 << 10 }, (_, at) => ({ at })),
    () => retained.length,
  ];
  const make = ways[variant % ways.length];
  const times = variant % ways.length === 2 ? MAX_RETAINED_BYTES / 8 : MAX_RETAINED_BYTES >> 16;
  while (retained.length < times) retained.push(make?.());
  return loop(1);
}

/**
 * Most loops sleep in `Atomics.wait`, which stalls the event loop as a spin does and leaves the processor to other
 * shards.
 */
function loop(variant: number): never {
  const never = new Int32Array(new SharedArrayBuffer(4));
  for (;;) if (variant % 4 > 0) Atomics.wait(never, 0, 0, 2);
}

const mutationSwitch: Instrument = (link) => {
  const send = (message: FromSwitch) => link.send(message);
  let armed: Mutation | undefined;
  let runs = 0;
  let hits: Map<number, number> | undefined;

  function active(site: number): Mutation | undefined {
    hits?.set(site, (hits.get(site) ?? 0) + 1);
    if (armed?.site !== site || ++runs < armed.from) return undefined;
    if (runs === armed.from) send({ type: 'reached' });
    return armed;
  }

  const hooks = {
    condition: (site: number, value: unknown) => (active(site) ? !value : value),
    value(site: number, value: unknown) {
      const mutation = active(site);
      return mutation ? wrongValue(value, mutation.variant) : value;
    },
    /** Whether the statement runs. */
    statement(site: number): boolean {
      const mutation = active(site);
      if (mutation?.kind === 'runaway allocation') allocate(mutation.variant);
      if (mutation?.kind === 'endless loop') loop(mutation.variant);
      return !mutation;
    },
  };
  defineGlobal(SWITCH, hooks);

  link.onMessage((given) => {
    // SAFETY: only the campaign holds the other end.
    const message = given as ToSwitch;
    if (message.type === 'arm') [armed, runs] = [message.mutation, 0];
    else if (message.type === 'count') hits = new Map();
    else {
      send({ type: 'hits', hits: hits ?? new Map() });
      hits = undefined;
    }
  });
  return {
    definition(definition) {
      // The peer is the same driver under another name, and is never armed.
      if (typeof link.data === 'string') return Object.create(definition, { name: { value: link.data } });
      const ops = Object.entries(definition.ops ?? {});
      send({ type: 'ops', sources: Object.fromEntries(ops.map(([name, op]) => [name, String(op)])) });
      return definition;
    },
  };
};

export default mutationSwitch;
