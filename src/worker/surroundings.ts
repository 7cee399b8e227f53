/** For a driver's process: where it starts, and what it would leave behind. */
import { subscribe } from 'node:diagnostics_channel';
import type { Server } from 'node:net';
import { builtin } from '../base/builtins.ts';
import { Frame } from '../transport/protocol.ts';
import type { Link } from './link.ts';

export function enterFolder(folder: string): void {
  try {
    process.chdir(folder);
  } catch {
    // It has just been removed, or the driver's permissions leave it out. The folder of the start will do.
  }
}

/** A process that is killed leaves the files of its Unix sockets, and nothing can listen there until they are gone. */
export function reportSocketFiles(link: Link): void {
  subscribe('tracing:net.server.listen:asyncEnd', (message) => {
    // SAFETY: this is the documented shape of the channel's messages.
    const address = (message as { server: Server }).server.address();
    if (typeof address !== 'string' || address.startsWith('\0')) return;
    link.channel.send(Frame.listening, 0, builtin('path').resolve(address));
  });
}
