/** The `ctl` end of the control socket. */
import { connect, type Socket } from 'node:net';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as v from 'valibot';
import { codeOf, DriverError, InputError, messageOf } from '../base/errors.ts';
import {
  type CommandName,
  type Greeting,
  greetingSchema,
  type MonitorEvent,
  PROTOCOL,
  type Reply,
  type Request,
  type Results,
} from './protocol.ts';
import { defaultSockets, socketAddress } from './socket-path.ts';

const GREETING_MS = 5000;
const RETRY_MS = 50;

/** It reads only as fast as it is asked, so a slow consumer pushes back on the host instead of growing. */
async function* linesOf(socket: Socket): AsyncGenerator<string, undefined> {
  let partial = '';
  for await (const chunk of socket.setEncoding('utf8')) {
    const [first, ...rest] = String(chunk).split('\n');
    partial += first;
    for (const next of rest) {
      yield partial;
      partial = next;
    }
  }
}

/** Good for one request. */
export class Connection {
  readonly path: string;
  readonly host: Greeting;
  readonly #socket: Socket;
  readonly #lines: AsyncGenerator<string, undefined>;

  private constructor(
    path: string,
    host: Greeting,
    socket: Socket,
    lines: AsyncGenerator<string, undefined>,
  ) {
    this.path = path;
    this.host = host;
    this.#socket = socket;
    this.#lines = lines;
  }

  static async open(path: string): Promise<Connection> {
    const socket = connect({ path: socketAddress(path) });
    const deadline = setTimeout(() => socket.destroy(new Error('the host does not answer')), GREETING_MS);
    try {
      const lines = linesOf(socket);
      const host = v.parse(greetingSchema, JSON.parse((await lines.next()).value ?? ''));
      if (host.drivercore !== PROTOCOL) throw new Error('the host runs another version of drivercore');
      return new Connection(path, host, socket, lines);
    } catch (cause) {
      socket.destroy();
      throw new DriverError(codeOf(cause), `${path}: ${whyUnreachable(cause)}`, { cause });
    } finally {
      clearTimeout(deadline);
    }
  }

  async request<Name extends CommandName>(request: Request & { command: Name }): Promise<Results[Name]> {
    this.#socket.write(`${JSON.stringify(request)}\n`);
    const line = await this.#lines.next().catch(() => undefined);
    if (line?.value === undefined) throw new DriverError('ECONNRESET', 'the host ended before it answered');
    const reply: Reply<Results[Name]> = JSON.parse(line.value);
    if ('result' in reply) return reply.result;
    const { code, message, usage, details } = reply.error;
    throw usage ? new InputError(message, { code }) : new DriverError(code, message, { details });
  }

  /** What follows the reply to `monitor`, until the host ends. */
  async *events(): AsyncGenerator<MonitorEvent> {
    for await (const line of this.#lines) yield JSON.parse(line);
  }

  close(): void {
    this.#socket.destroy();
  }
}

function isAbsent(error: unknown): boolean {
  return ['ENOENT', 'ECONNREFUSED'].includes(codeOf(error));
}

function whyUnreachable(error: unknown): string {
  if (error instanceof SyntaxError || v.isValiError(error)) return 'not the socket of a `drivercore run`';
  if (isAbsent(error)) return 'no `drivercore run` is listening there';
  return codeOf(error) === 'EACCES' ? 'only the user who started the run may use it' : messageOf(error);
}

/** The only run of this user; of several, the only one that was started in this folder or has its board here. */
async function connectToDefault(): Promise<Connection> {
  const paths = await defaultSockets();
  const [only] = paths;
  if (only === undefined) {
    const advice = 'start one with `drivercore run BOARD`, or give its --socket';
    throw new DriverError('ENOENT', `no board is running; ${advice}`);
  }
  if (paths.length === 1) return Connection.open(only);

  const opened = await Promise.allSettled(paths.map((path) => Connection.open(path)));
  const runs = opened.flatMap((run) => (run.status === 'fulfilled' ? [run.value] : []));
  const here = runs.filter(({ host }) => [host.cwd, dirname(host.board)].includes(process.cwd()));
  // A run that did not answer may be the one that is meant.
  const chosen = here.length === 1 && runs.length === paths.length ? here[0] : undefined;
  for (const run of runs) if (run !== chosen) run.close();
  if (chosen) return chosen;
  const choices = paths.map((path) => {
    const host = runs.find((run) => run.path === path)?.host;
    return `\n  --socket ${path}   ${host ? `${host.board}, pid ${host.pid}` : 'does not answer'}`;
  });
  throw new InputError(`several boards are running; choose one:${choices.join('')}`);
}

/** Connects to the run at `socket`, or else the default one, giving it `waitMs` to start listening. */
export async function connectToRun(socket: string | undefined, waitMs: number): Promise<Connection> {
  const deadline = performance.now() + waitMs;
  for (;;) {
    try {
      return await (socket ? Connection.open(socket) : connectToDefault());
    } catch (error) {
      if (!isAbsent(error) || performance.now() >= deadline) throw error;
      await sleep(RETRY_MS);
    }
  }
}
