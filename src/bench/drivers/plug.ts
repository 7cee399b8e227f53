/** The driver of the `bind` suite. Each copy is given its name, bus and ID table. */
import type { DriverDefinition, GenericDevice } from '../../driver/types.ts';

/** When each callback began and ended, in microseconds of a clock that all threads share. */
let spans: [start: number, end: number][] = [];
let bound = 0;

const now = () => Number(process.hrtime.bigint() / 100n) / 10;

async function linger({ platformData: { holdUs } }: GenericDevice): Promise<void> {
  if (typeof holdUs !== 'number') return;
  const start = now();
  // A timer cannot wait for less than a millisecond.
  if (holdUs >= 1000) await new Promise((resolve) => setTimeout(resolve, holdUs / 1000));
  else while (now() < start + holdUs);
  spans.push([start, now()]);
}

export default {
  name: 'plug',
  bus: 'platform',
  probe(dev) {
    bound++;
    return linger(dev);
  },
  remove(dev) {
    bound--;
    return linger(dev);
  },
  ops: {
    bound: () => bound,
    takeSpans() {
      const taken = spans;
      spans = [];
      return taken;
    },
  },
} satisfies DriverDefinition;
