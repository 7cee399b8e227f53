import { type Command, InvalidArgumentError, Option } from 'commander';
import { type Address, parseAddress } from '../../metrics/address.ts';
import { positiveInteger, socketOption } from '../options.ts';
import type { RunOptions } from '../run/index.ts';
import { LOG_LEVELS } from '../run/log.ts';

function address(text: string): Address {
  const parsed = parseAddress(text);
  if (!parsed)
    throw new InvalidArgumentError('It takes PORT, HOST:PORT or [IPV6]:PORT, with a port from 0 to 65535.');
  return parsed;
}

export function register(program: Command): void {
  program
    .command('run')
    .summary('bring a board up and keep its drivers running')
    .description('Bring a board up, print its devices and drivers, and stay until SIGINT or SIGTERM.')
    .argument('<board>', 'a board file, YAML or JSON')
    .option('--once', 'settle, print the tree and shut down')
    .option('--json', 'print the tree as one JSON document')
    .addOption(new Option('--watch', 'reload a driver when its source is saved').conflicts('once'))
    .option('--export <dir>', 'write the settled tree as files and links, for tools such as lspci')
    .option('--trace <file>', 'write a timeline of callbacks, lock waits and restarts, for Perfetto')
    .option(
      '--metrics <[host:]port>',
      'serve Prometheus metrics and a health check, on loopback by default',
      address,
    )
    .addOption(socketOption('where `drivercore ctl` reaches this run, in place of the default'))
    .option('--no-socket', 'do not listen for `drivercore ctl`')
    .addOption(
      new Option('--log-level <level>', 'the least that is logged').choices(LOG_LEVELS).default('info'),
    )
    .addOption(
      new Option('--log-format <format>', 'json is one object a line')
        .choices(['text', 'json'])
        .default('text'),
    )
    .option('--shutdown-timeout <ms>', 'how long shutting down may take', positiveInteger, 10_000)
    .action(async (board: string, options: RunOptions) => {
      const { runBoard } = await import('../run/index.ts');
      await runBoard(board, options);
    });
}
