#!/usr/bin/env node
import { readdirSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { InputError, messageOf } from '../base/errors.ts';
import { packageJson } from '../base/package.ts';
import { printableLines } from '../base/printable.ts';
import { handleOutputErrors } from './terminal.ts';

/** Each file in `commands/` adds one command, and imports its feature only when that command runs. */
interface CommandFile {
  register(program: Command): void;
}

const OVERVIEW = `
To start:
  drivercore new blinker                   write a driver, its device, a board and a test
  drivercore run blinker/board.yaml        bring the board up
  drivercore ctl status                    look at it from another shell
  drivercore crashtest blinker/driver.ts   find the driver's bugs

Exit status: 0 for success, 1 for a failure or findings, 2 for wrong usage or unreadable input.`;

handleOutputErrors();

const program = new Command('drivercore')
  .description('The Linux driver model for Node.js: run, benchmark and crash-test isolated drivers.')
  .version(packageJson.version)
  .addHelpText('after', OVERVIEW)
  .showHelpAfterError('(add --help for usage)')
  .exitOverride();

const folder = new URL('commands/', import.meta.url);
for (const name of readdirSync(folder).filter((file) => file.endsWith('.js'))) {
  const file: CommandFile = await import(new URL(name, folder).href);
  file.register(program);
}

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    console.error(`drivercore: ${printableLines(messageOf(error))}`);
    process.exitCode = error instanceof InputError ? 2 : 1;
  }
}
