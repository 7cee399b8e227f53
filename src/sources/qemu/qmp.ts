/** QEMU's monitor, through which devices are added. */
import type { Duplex } from 'node:stream';
import * as v from 'valibot';
import { type Deferred, deferred } from '../../base/deferred.ts';
import { DriverError } from '../../base/errors.ts';
import { onLines } from './lines.ts';

const message = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({ return: v.optional(v.unknown()), error: v.optional(v.object({ desc: v.string() })) }),
);
const namedList = v.array(v.object({ name: v.string() }));

export class Qmp {
  /** Replies so far: a sign of life. */
  answered = 0;
  readonly #socket: Duplex;
  readonly #asked: Deferred<unknown>[] = [];
  #exitError: DriverError | undefined;

  constructor(socket: Duplex, ended: Promise<string>) {
    this.#socket = socket;
    onLines(socket, (line) => {
      const { success, output } = v.safeParse(message, line);
      // The greeting and events answer nothing.
      if (!success || (output.return === undefined && !output.error)) return;
      this.answered++;
      const asked = this.#asked.shift();
      if (output.error) asked?.reject(new DriverError('EINVAL', output.error.desc));
      else asked?.resolve(output.return);
    });
    void ended.then((reason) => {
      this.#exitError = new DriverError('ENODEV', reason);
      for (const asked of this.#asked.splice(0)) asked.reject(this.#exitError);
    });
  }

  get waiting(): boolean {
    return this.#asked.length > 0;
  }

  run(command: string, args: Readonly<Record<string, unknown>> = {}): Promise<unknown> {
    if (this.#exitError) return Promise.reject(this.#exitError);
    const answer = deferred<unknown>();
    this.#asked.push(answer);
    this.#socket.write(`${JSON.stringify({ execute: command, arguments: args })}\n`);
    return answer.promise;
  }

  /** For a command that lists things. */
  async names(command: string, args: Readonly<Record<string, unknown>>): Promise<string[]> {
    return v.parse(namedList, await this.run(command, args)).map(({ name }) => name);
  }

  /** As text, which every version reads alike. As JSON, later versions want each value in its own type. */
  async addDevice(model: string, options: Readonly<Record<string, string>>): Promise<void> {
    const text = [model, ...Object.entries(options).map(([key, value]) => `${key}=${value}`)].join(',');
    const said = String(await this.run('human-monitor-command', { 'command-line': `device_add ${text}` }));
    const error = /^Error: (.*)/m.exec(said)?.[1];
    if (error !== undefined) throw new DriverError('EINVAL', error);
  }
}
