#!/usr/bin/env node
import { readdirSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { InputError, messageOf } from '../base/errors.ts';

/** Each file in `commands/` adds one command, and imports its feature only when that command runs. */
interface CommandFile {
  register(program: Command): void;
}

const program = new Command('drivercore')
  .description('The Linux driver model for Node.js: run, benchmark and crash-test isolated drivers.')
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
    console.error(`drivercore: ${messageOf(error)}`);
    process.exitCode = error instanceof InputError ? 2 : 1;
  }
}
