import { Argument, type Command, InvalidArgumentError, Option } from 'commander';
import type { Request, RequestFor } from '../../control/protocol.ts';
import type { CtlOptions } from '../ctl.ts';
import { positiveInteger, socketOption } from '../options.ts';

type LoadOptions = Pick<RequestFor<'load'>, 'isolation' | 'timeoutMs' | 'memoryMb'> & { param?: Param[] };
type Param = [key: string, value: string];

function addParam(text: string, earlier: Param[] = []): Param[] {
  const equals = text.indexOf('=');
  if (equals < 1) throw new InvalidArgumentError('It takes KEY=VALUE.');
  return [...earlier, [text.slice(0, equals), text.slice(equals + 1)]];
}

export function register(program: Command): void {
  const ctl = program
    .command('ctl')
    .summary('inspect and control a running board')
    .description('Inspect and control a `drivercore run` from another shell.')
    .addOption(socketOption("the run's socket; by default your only run, or the one in this folder"))
    .option('--json', 'print one JSON document (monitor: one a line)')
    .option('--wait', 'if no run is listening yet, wait up to 30 s for one')
    .configureHelp({ showGlobalOptions: true });

  const command = (usage: string, description: string) => ctl.command(usage).description(description);

  async function send(request: Request, options: Pick<CtlOptions, 'raw'> = {}): Promise<void> {
    const { control } = await import('../ctl.ts');
    await control(request, { ...ctl.opts<CtlOptions>(), ...options });
  }

  command('tree', 'show the devices and their drivers').action(() => send({ command: 'tree' }));
  command('status', "show each driver's state, isolation, memory, load, calls and restarts").action(() =>
    send({ command: 'status' }),
  );
  command('why <device>', 'say why a device is not bound').action((device: string) =>
    send({ command: 'why', device }),
  );
  command('ls [path]', 'list a sysfs folder').action((path = '/') => send({ command: 'ls', path }));
  command('read <path>', 'read a sysfs file')
    .option('--raw', 'print its bytes as they are, control characters included')
    .action((path: string, options: { raw?: boolean }) => send({ command: 'read', path }, options));
  command('write <path> <text>', 'write text and a newline to a sysfs file, as echo does')
    .option('-n, --no-newline', 'write the text alone')
    .action((path: string, text: string, { newline }: { newline: boolean }) =>
      send({ command: 'write', path, text: newline ? `${text}\n` : text }),
    );
  command('call <device> <op> [args...]', 'call an op; an argument is JSON, 0x1f, or else a string').action(
    (device: string, op: string, args: string[]) => send({ command: 'call', device, op, args }),
  );
  command('load <module>', 'load a driver from a file or a package')
    .addOption(new Option('--isolation <mode>', 'where it runs').choices(['auto', 'thread', 'process']))
    .option('--timeout-ms <ms>', 'the deadline of a callback or an op', positiveInteger)
    .option('--memory-mb <mb>', 'its memory budget', positiveInteger)
    .option('--param <key=value>', 'one of its params; may be repeated', addParam)
    .action((module: string, { param = [], ...options }: LoadOptions) =>
      send({ command: 'load', module, from: process.cwd(), params: param, ...options }),
    );
  command('unload <driver>', "unbind a driver's devices and end its worker").action((driver: string) =>
    send({ command: 'unload', driver }),
  );
  command('reload <driver>', "swap in a driver's code from disk; lifts a quarantine").action(
    (driver: string) => send({ command: 'reload', driver }),
  );
  command('suspend', 'suspend every device, children first')
    .addArgument(new Argument('[event]').choices(['suspend', 'freeze', 'hibernate']))
    .action((event: RequestFor<'suspend'>['event'] = 'suspend') => send({ command: 'suspend', event }));
  command('resume', 'resume every device, parents first').action(() => send({ command: 'resume' }));
  command('monitor', 'follow uevents, faults and device events').action(() => send({ command: 'monitor' }));
}
