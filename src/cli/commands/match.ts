import type { Command } from 'commander';
import type { MatchOptions } from '../match.ts';

const EXAMPLES = `
Examples:
  drivercore match --aliases /lib/modules/$(uname -r)/modules.alias platform:pcspkr
  cat /sys/bus/pci/devices/*/modalias | drivercore match --aliases drivers/modules.alias`;

export function register(program: Command): void {
  program
    .command('match')
    .description('print the modules that match each modalias, as libkmod would')
    .argument('[modalias...]', 'read from standard input, one a line, when omitted')
    .requiredOption('--aliases <file>', 'a file in modules.alias format')
    .option('--json', 'print the answers as one JSON document')
    .addHelpText('after', EXAMPLES)
    .action(async (modaliases: string[], options: MatchOptions) => {
      const { match } = await import('../match.ts');
      await match(modaliases, options);
    });
}
