/** What a dead worker leaves behind that would be in the way of the next. */
import { lstatSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout } from '../../base/clock.ts';
import { codeOf } from '../../base/errors.ts';
import { CHILDREN_EXIT_MS, holdsResources } from '../../transport/child-processes.ts';

const POLL_MS = 2;
const MAX_SOCKET_FILES = 1024;

/** Resolves when killed processes have let go of their ports and files, or have taken too long. */
export async function released(pids: readonly string[]): Promise<void> {
  for (let waitedMs = 0; waitedMs < CHILDREN_EXIT_MS && pids.some(holdsResources); waitedMs += POLL_MS) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

/** The path is the worker's word, and another server may have it by now: only a socket that nobody serves goes. */
async function removeIfStale(path: string): Promise<void> {
  if (!lstatSync(path).isSocket()) return;
  const isStale = await new Promise((resolve) => {
    const socket = connect({ path }, () => resolve(void socket.destroy()));
    socket.on('error', (error) => resolve(codeOf(error) === 'ECONNREFUSED'));
  });
  if (isStale) rmSync(path);
}

/** The files of the Unix sockets that one worker has listened on. */
export class SocketFiles {
  readonly #paths = new Set<string>();

  add(path: string): void {
    this.#paths.add(path);
    const [oldest = ''] = this.#paths;
    if (this.#paths.size > MAX_SOCKET_FILES) this.#paths.delete(oldest);
  }

  /** A file that cannot be removed is left for the next `listen` to report. */
  async remove(): Promise<void> {
    await Promise.allSettled([...this.#paths].map(removeIfStale));
  }
}
