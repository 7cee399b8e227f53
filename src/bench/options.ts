import { type Command, InvalidArgumentError, Option } from 'commander';
import { parseJson } from '../input/json.ts';
import type { Workload } from './suite.ts';

export interface BenchOptions extends Workload {
  readonly duration: number;
  readonly runs: number;
  readonly seed: number;
  readonly cell?: readonly string[];
  readonly only?: readonly string[];
  readonly list?: boolean;
  readonly json?: boolean;
  readonly compare?: string;
  readonly from?: string;
  readonly html?: string;
  readonly trace?: string;
}

export const WORKLOAD_OPTIONS = [
  'threads',
  'writes',
  'hold',
  'aliases',
  'queries',
  'driver',
  'board',
  'op',
  'args',
] as const satisfies readonly (keyof Workload)[];

const MEASURING = [...WORKLOAD_OPTIONS, 'duration', 'runs', 'seed', 'cell', 'only', 'trace'];

/** Reads a decimal number with one of `units` after it, each of which multiplies it. */
function quantity(expected: string, min: number, max: number, units: Record<string, number>) {
  return (text: string): number => {
    const [, digits, unit = ''] = /^(\d+\.?\d*|\.\d+)\s*([a-zµ%]{0,2})$/.exec(text.trim()) ?? [];
    const value = Number(digits) * (units[unit] ?? Number.NaN);
    if (!(value >= min && value <= max)) throw new InvalidArgumentError(`Expected ${expected}.`);
    return value;
  };
}

function whole(min: number, max: number) {
  return (text: string): number => {
    const value = /^\d+$/.test(text.trim()) ? Number(text) : Number.NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Expected a whole number from ${min} to ${max}.`);
  };
}

function listOf(parse: (text: string) => number) {
  return (text: string, earlier: number[] = []) =>
    [...new Set([...earlier, ...text.split(',').map(parse)])].sort((a, b) => a - b);
}

function jsonArray(text: string): unknown[] {
  try {
    const value = parseJson(text);
    if (Array.isArray(value)) return value;
  } catch {
    // What is not JSON gets the same answer as JSON of the wrong kind.
  }
  throw new InvalidArgumentError(`Expected a JSON array, such as '[1, "on"]'.`);
}

const repeated = (text: string, earlier: string[] = []) => [...earlier, text];
const percentage = quantity('a percentage from 0 to 100', 0, 100, { '': 1, '%': 1 });
const holdUnits = { '': 1, ns: 1e-3, us: 1, µs: 1, ms: 1e3 };
const hold = quantity('a time up to 100ms, such as 500ns or 20us', 0, 1e5, holdUnits);
const duration = quantity('a time from 1ms to 600s, such as 250ms or 2s', 1, 6e5, { '': 1, ms: 1, s: 1e3 });

/** Shared by `drivercore bench` and `npm run bench`. */
export function declareOptions(command: Command): Command {
  return command
    .description('measure the lock, matcher, call path, binding and recovery under contention')
    .argument(
      '[suite...]',
      'lock, match, call, bind, recover, footprint, frames or crashtest; all when omitted',
    )
    .option('--threads <counts>', 'numbers of threads, such as 1,2,8', listOf(whole(1, 32)))
    .option('--writes <percents>', 'shares of acquisitions that write, such as 0,10', listOf(percentage))
    .option('--hold <time>', 'time inside the lock or a probe: microseconds, or 500ns, 2ms', hold)
    .option('--duration <time>', 'length of one timed run: milliseconds, or 2s', duration, 200)
    .option('--runs <count>', 'runs of each cell, after one to warm up', whole(1, 1000), 5)
    .option('--seed <number>', 'seed of every random choice', whole(0, 2 ** 31 - 1), 1)
    .option('--aliases <file>', 'match against this modules.alias file')
    .option('--queries <file>', 'look up the modalias that starts each line of this file')
    .option('--driver <module>', 'measure this driver, on a device made from its ID table')
    .addOption(
      new Option('--board <file>', 'measure the drivers and devices of this board').conflicts('driver'),
    )
    .option('--op <name>', 'the op of --driver or --board to call')
    .option('--args <json>', 'the arguments of --op, as a JSON array', jsonArray)
    .option('--cell <text>', 'only cells with this in their name (repeatable)', repeated)
    .option('--only <contender>', 'only this contender (repeatable)', repeated)
    .addOption(
      new Option('--list', 'list the cells and measure nothing').conflicts([
        'compare',
        'from',
        'html',
        'trace',
      ]),
    )
    .option('--json', 'print the result as one JSON document')
    .option('--compare <file>', 'compare with a result saved from --json')
    .addOption(
      new Option('--from <file>', 'report a result saved from --json and measure nothing').conflicts(
        MEASURING,
      ),
    )
    .option('--html <file>', 'write a page of charts')
    .option('--trace <file>', 'write a timeline for Perfetto');
}
