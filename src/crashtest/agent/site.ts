import { fileURLToPath } from 'node:url';

const ownFolders = ['../../', '../../../workers/'].flatMap((path) => {
  const folder = new URL(path, import.meta.url);
  return [folder.href, fileURLToPath(folder)];
});

/** The agent wraps functions of Node's, as the worker does with a proxy's `apply`. Neither is who called them. */
const isWrapper = (frame: string) =>
  /[\\/]crashtest[\\/]agent[\\/]|\bapply \(/.test(frame) && isRuntime(frame);
const isRuntime = (frame: string) => ownFolders.some((folder) => frame.includes(folder));
const isCarrier = (frame: string) => /node_modules[\\/]comlink[\\/]/.test(frame);
const isNode = (frame: string) => /[( ]node:/.test(frame) || !/:\d+:\d+\)?$/.test(frame);
const isUser = (frame: string) => !isNode(frame) && !isRuntime(frame) && !isCarrier(frame);

/** Where something happened. Taking one is cheap: V8 formats the stack only when it is read. */
export class Site {
  /** The index of the trial's step that is under way. */
  static step = 0;
  readonly step = Site.step;
  #trace: Error | undefined;
  #frames: string[] = [];

  constructor(depth = 30) {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = depth;
    this.#trace = new Error();
    Error.stackTraceLimit = limit;
  }

  get frames(): readonly string[] {
    // An unformatted trace keeps every receiver on the stack alive, so it is dropped once read.
    if (this.#trace) this.#frames = String(this.#trace.stack).split('\n').slice(1);
    this.#trace = undefined;
    return this.#frames;
  }

  /** The frames of the driver and its packages; empty when there are none. */
  get stack(): string {
    return this.frames.filter(isUser).join('\n');
  }

  /** Who asked Node for this: the driver, the runtime (perhaps on its behalf), or Node by itself. */
  get author(): 'driver' | 'runtime' | 'node' {
    const caller = this.frames.find((frame) => !isNode(frame) && !isWrapper(frame));
    if (caller === undefined) return 'node';
    return isUser(caller) ? 'driver' : 'runtime';
  }

  /** The frames of Node's own that lie between the driver and here. */
  get through(): readonly string[] {
    const end = this.frames.findIndex(isUser);
    return this.frames.slice(0, end < 0 ? undefined : end).filter((frame) => frame.includes('node:'));
  }
}
