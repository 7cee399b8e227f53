import { jsonText } from '../../input/json.ts';
import type { CrashtestOptions } from '../api.ts';

const quoted = (word: string) =>
  /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;

/** Bytes are written as `--call` reads them. */
const toJson = (value: unknown) =>
  jsonText(value, (given) =>
    given instanceof Uint8Array ? { hex: Buffer.from(given).toString('hex') } : given,
  );

/** The command line for a test with these options, followed by the words of `rest`. */
export function replayCommand(module: string, options: CrashtestOptions, rest: readonly string[]): string {
  const { board, seed = 1, timeoutMs, params, calls = {}, skip = [], sandbox } = options;
  const words = [
    ...['drivercore', 'crashtest', module],
    ...(board === undefined ? [] : ['--board', board]),
    ...(timeoutMs === undefined ? [] : ['--timeout', String(timeoutMs)]),
    ...(params === undefined ? [] : ['--params', toJson(params)]),
    ...Object.entries(calls).flatMap(([op, args]) => ['--call', `${op}=${toJson(args)}`]),
    ...skip.flatMap((name) => ['--skip', name]),
    ...(sandbox ? ['--sandbox'] : []),
    ...['--seed', String(seed), ...rest],
  ];
  return words.map(quoted).join(' ');
}
