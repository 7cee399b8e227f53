/** The stdout and stderr of `run`, which must never stop the event loop, whatever their reader does. */
import { fstatSync } from 'node:fs';
import { codeOf } from '../../base/errors.ts';
import { nonBlockingWriter, replaceWrites } from '../../base/patches.ts';

const MAX_RETRY_MS = 100;

interface Chunk {
  rest: Uint8Array;
  readonly write: (bytes: Uint8Array) => number;
  readonly done: (error?: Error) => void;
}

/** What waits for one terminal or pipe. Where both streams lead there, neither cuts into a chunk of the other. */
class Backlog {
  readonly #chunks: Chunk[] = [];

  add(chunk: Chunk): void {
    if (this.#chunks.push(chunk) === 1) this.#write(chunk, 1);
  }

  #write(chunk: Chunk, retryMs: number): void {
    const { length } = chunk.rest;
    try {
      while (chunk.rest.length > 0) chunk.rest = chunk.rest.subarray(chunk.write(chunk.rest));
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN') return this.#finish(chunk, error);
      const ms = chunk.rest.length < length ? 1 : retryMs;
      return void setTimeout(() => this.#write(chunk, Math.min(2 * ms, MAX_RETRY_MS)), ms);
    }
    this.#finish(chunk);
  }

  #finish(chunk: Chunk, error?: unknown): void {
    this.#chunks.shift();
    // Before `done`, which may add another.
    if (this.#chunks[0]) this.#write(this.#chunks[0], 1);
    chunk.done(error instanceof Error ? error : undefined);
  }
}

/** Makes stdout and stderr keep what their reader is not ready for. `writableLength` and `drain` tell of it. */
export function neverBlockOnOutput(): void {
  const backlogs = new Map<string, Backlog>();
  for (const stream of [process.stdout, process.stderr]) {
    const write = nonBlockingWriter(stream);
    if (!write) continue;
    const { dev, ino } = fstatSync(stream.fd);
    const backlog = backlogs.get(`${dev} ${ino}`) ?? new Backlog();
    backlogs.set(`${dev} ${ino}`, backlog);
    replaceWrites(stream, (rest, done) => backlog.add({ rest, write, done }));
  }
}
