import { isIPv6 } from 'node:net';

export interface Address {
  readonly host: string;
  /** 0 for any free one. */
  readonly port: number;
}

/** Reads `PORT`, `HOST:PORT` or `[IPV6]:PORT`. A port alone is on loopback. */
export function parseAddress(text: string): Address | undefined {
  const [, ipv6, name, port] = /^(?:\[(.+)\]:|([\w.-]+):)?(\d+)$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535 || (ipv6 !== undefined && !isIPv6(ipv6))) return undefined;
  return { host: ipv6 ?? name ?? '127.0.0.1', port: Number(port) };
}

export function formatAddress({ host, port }: Address): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
