/** The host's end of the control socket. A client can hold only a bounded share of memory, for a bounded time. */
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { resolve } from 'node:path';
import * as v from 'valibot';
import { finishesWithin } from '../base/deferred.ts';
import { codeOf, DriverError, detailsOf, InputError, messageOf } from '../base/errors.ts';
import { printableJson } from '../base/printable.ts';
import type { Core } from '../runtime/api.ts';
import { execute } from './commands.ts';
import { streamEvents } from './monitor.ts';
import { type Greeting, PROTOCOL, type Reply, type Request, requestSchema } from './protocol.ts';
import { freeSocketPath, socketAddress } from './socket-path.ts';
import { toJson } from './values.ts';

export const LIMITS = {
  requestBytes: 1 << 20,
  /** To send a request, and to read a reply. */
  timeoutMs: 10_000,
  /** Of each kind: clients that have yet to ask, requests under way, and monitors. */
  clients: 32,
};

const CLOSE_GRACE_MS = 250;

export interface ControlOptions {
  readonly path: string;
  readonly board: string;
  /** Resolves when the board is up. A request that comes sooner waits for it, but not for ever. */
  readonly ready: Promise<void>;
  readonly limits?: typeof LIMITS;
}

export interface ControlServer {
  close(): Promise<void>;
}

function parseRequest(line: string): Request {
  try {
    return v.parse(requestSchema, JSON.parse(line), { abortEarly: true });
  } catch (error) {
    throw new InputError(`malformed request: ${messageOf(error).slice(0, 200)}`, { code: 'EBADMSG' });
  }
}

function refusal(thrown: unknown): Reply {
  const error = { code: codeOf(thrown), message: messageOf(thrown), usage: thrown instanceof InputError };
  const details = detailsOf(thrown);
  try {
    return { error: details ? { ...error, details: Object(toJson(details)) } : error };
  } catch {
    // Details that are small as a graph can be too large as a tree.
    return { error };
  }
}

/** The first line. What follows is thrown away, and a client that goes on and on is cut off. */
function readLine(socket: Socket, maxBytes: number): Promise<string> {
  return new Promise((done, fail) => {
    // Latin-1 is a character a byte, and joining strings costs less than keeping a Buffer for each trickled byte.
    let line = '';
    const onData = (chunk: Buffer) => {
      const end = chunk.indexOf('\n');
      line += chunk.toString('latin1', 0, end < 0 ? chunk.length : end);
      if (end < 0 && line.length <= maxBytes) return;
      socket.off('data', onData).on('data', () => socket.bytesRead > 4 * maxBytes && socket.destroy());
      if (line.length > maxBytes)
        fail(new InputError(`a request may have ${maxBytes} bytes`, { code: 'E2BIG' }));
      else done(Buffer.from(line, 'latin1').toString());
    };
    socket.on('data', onData).once('close', () => fail(new DriverError('ECONNRESET')));
  });
}

function listenPrivately(server: Server, path: string): Promise<unknown> {
  // `listen` binds before it returns, so the socket is never open to others, as it would be before a `chmod`.
  const umask = process.umask(0o177);
  try {
    return once(server.listen({ path: socketAddress(path) }), 'listening');
  } finally {
    process.umask(umask);
  }
}

export async function serveControl(
  core: Core,
  { path, board, ready, limits = LIMITS }: ControlOptions,
): Promise<ControlServer> {
  const greeting: Greeting = {
    drivercore: PROTOCOL,
    pid: process.pid,
    board: resolve(board),
    cwd: process.cwd(),
  };
  /** In order of arrival. */
  const asking = new Set<Socket>();
  const working = new Set<Socket>();
  const monitoring = new Set<Socket>();
  const clients = () => [...asking, ...working, ...monitoring];

  async function serve(socket: Socket): Promise<void> {
    const closed = new Promise((done) => socket.once('close', done));
    const send = (message: Greeting | Reply) => socket.write(`${printableJson(message)}\n`);
    const hangUpLater = () => setTimeout(() => socket.destroy(), limits.timeoutMs);
    let deadline = hangUpLater();
    let group = asking.add(socket);
    try {
      send(greeting);
      const request = parseRequest(await readLine(socket, limits.requestBytes));
      const next = request.command === 'monitor' ? monitoring : working;
      if (next.size >= limits.clients) throw new DriverError('EAGAIN', 'the host has too many clients');
      clearTimeout(deadline);
      group.delete(socket);
      // The place is kept until the work ends, so hanging up does not let a client pile up more.
      group = next.add(socket);
      if (group === working) await finishesWithin(ready, limits.timeoutMs);
      send({ result: await execute(core, request) });
      if (group === monitoring && !socket.destroyed) {
        streamEvents(core, socket);
        await closed;
      }
    } catch (error) {
      send(refusal(error));
    }
    clearTimeout(deadline);
    deadline = hangUpLater();
    socket.end();
    await closed;
    clearTimeout(deadline);
    group.delete(socket);
  }

  const server = createServer((socket) => {
    socket.on('error', () => socket.destroy());
    // Silent clients make room, so that they cannot lock the operator out.
    const [oldest] = asking;
    if (oldest && asking.size >= limits.clients) {
      asking.delete(oldest);
      oldest.destroy();
    }
    void serve(socket);
  });

  try {
    await freeSocketPath(path);
    await listenPrivately(server, path);
  } catch (cause) {
    if (cause instanceof InputError) throw cause;
    throw new InputError(`${path}: cannot listen: ${messageOf(cause)}`, { cause, code: codeOf(cause) });
  }
  // A failed `accept`, for want of descriptors, loses one client and nothing else.
  server.on('error', () => {});
  // `close` removes the socket; this is for a host that exits without it.
  const removeSocket = () => rmSync(path, { force: true });
  process.once('exit', removeSocket);

  return {
    async close() {
      process.off('exit', removeSocket);
      const closed = new Promise((done) => server.close(done));
      for (const socket of clients()) socket.end();
      await finishesWithin(closed, CLOSE_GRACE_MS);
      for (const socket of clients()) socket.destroy();
    },
  };
}
