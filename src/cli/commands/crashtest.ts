import { type Command, InvalidArgumentError } from 'commander';
import { parseJson } from '../../input/json.ts';
import type { CrashtestFlags } from '../crashtest.ts';
import { positiveInteger } from '../options.ts';

const MAX_MUTANTS = 10_000_000;

const HELP = `
Without --sandbox, a crash test runs the driver's code with your rights, and calls every op
and attribute that it has. Use --sandbox for a driver that you do not trust.

Findings: leak, crash, hang, use-after-remove, lock, contract.
Exit status: 0 for a pass; 1 for findings, no device bound or an interrupted test; 2 for
wrong usage or a file that is not a driver.`;

function wholeNumber(text: string): number {
  if (/^\d{1,10}$/.test(text) && Number(text) < 2 ** 31) return Number(text);
  throw new InvalidArgumentError(`It takes a whole number from 0 to ${2 ** 31 - 1}.`);
}

function mutants(text: string): number {
  if (positiveInteger(text) <= MAX_MUTANTS) return Number(text);
  throw new InvalidArgumentError(`It takes ${MAX_MUTANTS} at most.`);
}

function shard(text: string): CrashtestFlags['shard'] {
  const [index = 0, count = 0] = /^(\d{1,6})\/(\d{1,6})$/.exec(text)?.slice(1).map(Number) ?? [];
  if (index >= 1 && index <= count) return { index, count };
  throw new InvalidArgumentError('It takes I/N, with I from 1 to N, such as 2/4.');
}

/** `{"hex": "00ff"}` stands for bytes. */
function json(text: string): unknown {
  const isBytes = (value: object): value is { hex: string } =>
    Object.keys(value).join() === 'hex' && /^([0-9a-f]{2})*$/i.test(String(Reflect.get(value, 'hex')));
  try {
    return parseJson(text, (value) =>
      value && typeof value === 'object' && isBytes(value) ? Buffer.from(value.hex, 'hex') : value,
    );
  } catch {
    return undefined;
  }
}

function params(text: string): object {
  const value = json(text);
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value;
  throw new InvalidArgumentError('It takes a JSON object, such as \'{"baud": 9600}\'.');
}

function call(text: string, earlier: CrashtestFlags['call']): CrashtestFlags['call'] {
  const [, op, list = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  const args = json(list);
  if (op !== undefined && Array.isArray(args)) return { ...earlier, [op]: args };
  throw new InvalidArgumentError("It takes an op and a JSON array, such as 'factorial=[5]'.");
}

export function register(program: Command): void {
  program
    .command('crashtest')
    .description("find a driver's leaks, crashes, hangs and broken error paths")
    .argument('<driver>', "a driver's file or package")
    .option('--board <file>', 'take the devices from this board instead of making them up')
    .option('--seed <n>', 'the same seed gives the same findings (default: 1)', wholeNumber)
    .option('--json', 'print the report as JSON')
    .option('--junit [file]', 'write the report as JUnit XML, to stdout without a file')
    .option('--sandbox', 'run under bubblewrap: private processes and network, a read-only root')
    .option('--shard <i/n>', 'run only part i of n', shard)
    .option('--replay <steps>', 'run only the steps of a finding, or one mutant by its number')
    .option('--timeout <ms>', "a callback's deadline (default: the board's, or 5000)", positiveInteger)
    .option('--params <json>', "the driver's params", params)
    .option('--call <op=json>', 'the arguments to call an op with; may be repeated', call)
    .option(
      '--skip <name>',
      'leave this op or attribute alone; may be repeated',
      (name, names: string[] | undefined) => [...(names ?? []), name],
    )
    .option('--sequences <n>', 'how many random sequences to run (default: 16)', wholeNumber)
    .option('--exhaustive', 'fail every request of a callback, even the thousandth from the same line')
    .option(
      '--max-time <seconds>',
      'stop and report after this long (default: 600 with --sandbox)',
      positiveInteger,
    )
    .option('--mutate <n>', "test the runtime instead, with n seeded faults in the driver's code", mutants)
    .addHelpText('after', HELP)
    .action(async (driver: string, flags: CrashtestFlags) => {
      const { crashtest } = await import('../crashtest.ts');
      await crashtest(driver, flags);
    });
}
