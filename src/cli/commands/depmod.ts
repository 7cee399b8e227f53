import { type Command, Option } from 'commander';
import type { DepmodOptions } from '../depmod.ts';

export function register(program: Command): void {
  program
    .command('depmod')
    .description("index the ID tables of a folder's drivers in its modules.alias, for a board's autoload")
    .argument('<folder>', 'holds drivers, or a node_modules with driver packages')
    .option('--force', 'read every driver, not only those that have changed')
    .addOption(new Option('--check', 'write nothing, and fail if the index is out of date'))
    .addOption(new Option('--dry-run', 'print the index instead of writing it').conflicts(['check', 'json']))
    .addOption(
      new Option('--isolation <mode>', "where a driver's top level runs")
        .choices(['auto', 'thread', 'process'])
        .default('auto'),
    )
    .option('--json', 'print the drivers and the failures as one JSON document')
    .action(async (folder: string, options: DepmodOptions) => {
      const { depmod } = await import('../depmod.ts');
      await depmod(folder, options);
    });
}
