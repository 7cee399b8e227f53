/** `npm run bench`: `drivercore bench` with the peers, and a verdict on each target. */
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Command, CommanderError } from 'commander';
import { InputError, messageOf } from '../src/base/errors.ts';
import { bench } from '../src/bench/index.ts';
import { type BenchOptions, declareOptions } from '../src/bench/options.ts';
import { handleOutputErrors } from '../src/cli/terminal.ts';

/** A kernel's real aliases are kept outside the project, as they are for the tests. */
function realAliases(): { aliases?: string; queries?: string } {
  const path = (name: string) =>
    fileURLToPath(new URL(`../../../shared/data/aliases/${name}`, import.meta.url));
  const files = { aliases: path('modules.alias'), queries: path('queries.tsv') };
  return Object.values(files).every(existsSync) ? files : {};
}

handleOutputErrors();
const command = declareOptions(new Command('npm run bench --')).exitOverride();
try {
  command.parse();
  const options = command.opts<BenchOptions>();
  const defaults = options.aliases === undefined ? realAliases() : {};
  await bench(command.args, options, { folder: new URL('.', import.meta.url), defaults });
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    console.error(`bench: ${messageOf(error)}`);
    process.exitCode = error instanceof InputError ? 2 : 1;
  }
}
