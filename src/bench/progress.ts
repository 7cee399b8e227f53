import { printable } from '../base/printable.ts';

/** One line that is redrawn between runs, never during one. It writes nothing unless `stream` is a terminal. */
export class Progress {
  readonly #stream: NodeJS.WriteStream | undefined;
  readonly #steps: number;
  #done = 0;

  constructor(stream: NodeJS.WriteStream, steps: number) {
    this.#stream = stream.isTTY && process.env.TERM !== 'dumb' ? stream : undefined;
    this.#steps = steps;
  }

  step(label: string): void {
    const part = this.#done++ / this.#steps;
    const bar = '#'.repeat(Math.floor(part * 20)).padEnd(20, '.');
    const line = `[${bar}] ${String(Math.floor(part * 100)).padStart(2)}% ${printable(label)}`;
    // A line that wrapped could not be redrawn.
    this.#stream?.write(`\r${line.slice(0, (this.#stream.columns || 80) - 1)}\x1b[K`);
  }

  clear(): void {
    this.#stream?.write('\r\x1b[K');
  }
}
