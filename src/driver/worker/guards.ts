/** Turns what would end a worker, or from a thread the whole host, into a fault that says where it happened. */
import { syncBuiltinESMExports } from 'node:module';
import { DriverError } from '../../base/errors.ts';
import { builtin } from '../wire/builtins.ts';
import { type LastWords, type LoadRequest, SIGHTING_KEY } from '../wire/protocol.ts';
import { type Link, stackHere } from './link.ts';
import { captureConsole } from './output.ts';

function dieHere(link: Link, words: LastWords): never {
  link.die({ ...words, stack: stackHere(words.message, dieHere) });
}

/** For the usual ways of talking to a parent, which a driver does not have. */
export function strayMessage(link: Link, how: string): () => never {
  return () => dieHere(link, { kind: 'protocol', message: `sent the host a message of its own with ${how}` });
}

/** `host` is the ID of the host's process. */
export function guardWorker(link: Link, host: number): void {
  captureConsole(link.output);
  link.activities.followTimers();
  guardSignals(link, host);
  const sighting = () => JSON.stringify(link.sighting(stackHere('', sighting)));
  Object.defineProperty(globalThis, Symbol.for(SIGHTING_KEY), { value: sighting });
  process.on('uncaughtException', (error) => link.dieOf(error));
  process.on('unhandledRejection', (reason) => link.dieOf(reason));
  process.exit = (code) => {
    const exitCode = Math.trunc(Number(code ?? process.exitCode)) || 0;
    dieHere(link, { kind: 'exit', message: `called process.exit(${exitCode})`, exitCode });
  };
  process.abort = () =>
    dieHere(link, { kind: 'signal', message: 'called process.abort()', signal: 'SIGABRT' });
}

function guardSignals(link: Link, host: number): void {
  const kill = process.kill.bind(process);
  process.kill = (pid, sent = 'SIGTERM') => {
    // 0 and -1 stand for groups that the host is in.
    if (sent === 0 || ![process.pid, -process.pid, host, -host, 0, -1].includes(Number(pid)))
      return kill(pid, sent);
    const signals = Object.entries(builtin('os').constants.signals);
    const signal = signals.find(([name, number]) => sent === name || sent === number)?.[0];
    if (!signal) throw new DriverError('EINVAL', `unknown signal ${sent}`);
    dieHere(link, {
      kind: 'signal',
      message: `sent ${signal} to ${pid === process.pid ? 'its own process' : 'the host'}`,
      signal,
    });
  };
}

/** A thread shares its descriptors with the host. */
export function guardStandardDescriptors(): void {
  const fs = builtin('fs');
  for (const name of ['close', 'closeSync'] as const) {
    const close = fs[name];
    const guarded = (fd: number, ...rest: unknown[]): unknown => {
      if (fd !== 0 && fd !== 1 && fd !== 2) return Reflect.apply(close, fs, [fd, ...rest]);
      throw new DriverError('EPERM', `descriptor ${fd} is the host's; a driver in a thread may not close it`);
    };
    Object.assign(fs, { [name]: guarded });
  }
}

function replaceWorker(construct: () => never): void {
  const threads = builtin('worker_threads');
  Object.assign(threads, { Worker: new Proxy(threads.Worker, { construct }) });
}

/** Native code, and threads of the driver's own, are beyond every guard. */
export function guardAddons(link: Link, policy: LoadRequest['addons']): void {
  process.dlopen = (_module, file) => {
    if (policy === 'move') link.die({ kind: 'move', message: `it loads the native addon ${file}` });
    throw new DriverError(
      'EPERM',
      `the native addon ${file} could crash the host from a thread; load the driver with isolation 'process' or 'auto'`,
    );
  };
  if (policy === 'move') {
    replaceWorker(() => link.die({ kind: 'move', message: 'it starts a thread of its own' }));
  }
  syncBuiltinESMExports();
}

/** The monitor needs leave to start threads, but a thread of the driver's could shed its permissions. */
export function guardThreads(): void {
  replaceWorker(() => {
    throw new DriverError('ERR_ACCESS_DENIED', 'a driver that has permissions may not start threads');
  });
}
