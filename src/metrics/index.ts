/** Prometheus metrics and a health check over HTTP. Importing this loads prom-client, so do it only when asked. */
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { codeOf, InputError, messageOf } from '../base/errors.ts';
import { printable } from '../base/printable.ts';
import type { Core } from '../runtime/api.ts';
import { type Address, formatAddress } from './address.ts';
import { driverProblems } from './health.ts';
import { snapshot } from './registry.ts';

export interface MetricsOptions extends Address {
  /** Reasons to fail the health check that only the host knows, such as that it is still starting. */
  readonly problems?: () => readonly string[];
}

export interface MetricsServer {
  /** Without a path, and with the port that it got. */
  readonly url: string;
  close(): Promise<void>;
}

interface Reply {
  readonly status: number;
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>>;
}

/** Clients must not use up the descriptors that the drivers need. */
const MAX_CONNECTIONS = 128;
const IDLE_MS = 10_000;

const REFUSALS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'this user may not listen on that port',
  EADDRNOTAVAIL: 'this machine has no such address',
};

async function answer(core: Core, options: MetricsOptions, { method, url }: IncomingMessage): Promise<Reply> {
  const path = url?.split('?')[0];
  if (path !== '/metrics' && path !== '/health' && path !== '/healthz')
    return { status: 404, body: 'try /metrics or /health\n' };
  if (method !== 'GET' && method !== 'HEAD')
    return { status: 405, body: 'use GET\n', headers: { allow: 'GET, HEAD' } };
  const problems = [...(options.problems?.() ?? []), ...driverProblems(core)];
  if (path === '/metrics') {
    const registry = snapshot(core, problems.length === 0);
    return { status: 200, body: await registry.metrics(), headers: { 'content-type': registry.contentType } };
  }
  if (problems.length === 0) return { status: 200, body: 'ok\n' };
  return { status: 503, body: problems.map((problem) => `${printable(problem)}\n`).join('') };
}

/** Rejects with an `InputError` if it cannot listen there. */
export async function serveMetrics(core: Core, options: MetricsOptions): Promise<MetricsServer> {
  const server = createServer((request, response) => {
    void answer(core, options, request)
      .catch((error): Reply => ({ status: 500, body: `${printable(messageOf(error))}\n` }))
      .then(({ status, body, headers }) =>
        response.writeHead(status, { 'content-type': 'text/plain; charset=utf-8', ...headers }).end(body),
      );
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = IDLE_MS;
  try {
    await once(server.listen(options.port, options.host), 'listening');
  } catch (cause) {
    const code = codeOf(cause);
    const why = REFUSALS[code] ? `${REFUSALS[code]} (${code})` : messageOf(cause);
    throw new InputError(`cannot serve metrics on ${formatAddress(options)}: ${why}`, { code, cause });
  }
  // A failed `accept` costs one scrape, and must not end the host.
  server.on('error', () => {});
  // SAFETY: it listens, and on TCP.
  const { address, port } = server.address() as AddressInfo;
  return {
    url: `http://${formatAddress({ host: address, port })}`,
    close: () => new Promise((resolve) => server.close(() => resolve()).closeAllConnections()),
  };
}
