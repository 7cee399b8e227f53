import type { Command } from 'commander';
import { type BenchOptions, declareOptions } from '../../bench/options.ts';

export function register(program: Command): void {
  declareOptions(program.command('bench')).action(async (suites: string[], options: BenchOptions) => {
    const { bench } = await import('../../bench/index.ts');
    await bench(suites, options);
  });
}
