import { type Command, Option } from 'commander';
import { BUSES, type BusName } from '../new/buses.ts';

export function register(program: Command): void {
  program
    .command('new')
    .summary('start a driver, with a simulated device, a board and a test')
    .description('Write the folder NAME: a driver, a simulated device for it, a board and a test.')
    .argument('<name>', "the folder; its last part is the driver's name")
    .addOption(new Option('--bus <bus>', "the driver's bus").choices(Object.keys(BUSES)).default('platform'))
    .action(async (name: string, { bus }: { bus: BusName }) => {
      const { scaffold } = await import('../new/index.ts');
      process.stdout.write(scaffold(name, bus));
    });
}
