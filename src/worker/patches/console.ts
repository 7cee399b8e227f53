import { builtin } from '../../base/builtins.ts';
import type { LogLevel } from '../../base/device-types.ts';
import type { Output } from '../output.ts';

function logStream(output: Output, level: LogLevel, fd: number): NodeJS.WritableStream {
  const log = (chunk: string | Uint8Array) => {
    const text = typeof chunk === 'string' ? chunk : Buffer.from(chunk).toString();
    if (text !== '' && text !== '\n') output.log(level, [text.endsWith('\n') ? text.slice(0, -1) : text]);
  };
  const stream = new (builtin('stream').Writable)({
    decodeStrings: false,
    write(chunk: string | Uint8Array, _encoding, done) {
      log(chunk);
      done();
    },
  });
  return Object.assign(stream, { fd, isTTY: false });
}

/** Turns the console, stdout and stderr into logs, which reach the host even if the driver then spins. */
export function captureConsole(output: Output): void {
  for (const [name, level, fd] of [
    ['stdout', 'info', 1],
    ['stderr', 'error', 2],
  ] as const) {
    let stream: NodeJS.WritableStream | undefined;
    const get = () => (stream ??= logStream(output, level, fd));
    Object.defineProperty(process, name, { configurable: true, enumerable: true, get });
  }
  const { debug, info, warn, error } = output.logger();
  Object.assign(console, { debug, log: info, info, warn, error });
}
