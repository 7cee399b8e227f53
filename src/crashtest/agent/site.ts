/** Captures call stacks, and tells the driver's frames from the runtime's and Node's. */
import { fileURLToPath } from 'node:url';
import { parseFrame } from '../../base/stack.ts';
import { captureStack, STACK_DEPTH } from './patches/globals.ts';

const AGENT_FOLDER = new URL('./', import.meta.url).href;
const RUNTIME_FOLDERS = ['../../', '../../../workers/'].flatMap((path) => {
  const folder = new URL(path, import.meta.url);
  return [folder.href, fileURLToPath(folder)];
});
const COMLINK_FOLDERS = ['node_modules/comlink/', 'node_modules\\comlink\\'];

/** Whose code a frame is in. A `wrapper` is a patch around a function of Node's, and so is not the real caller. */
export function ownerOf(frame = ''): 'driver' | 'runtime' | 'wrapper' | 'node' {
  const { name = '', place } = parseFrame(frame) ?? {};
  // The engine's built-in functions have no place.
  if (!place || place.file.startsWith('node:')) return 'node';
  const isIn = (folder: string) => place.file.includes(folder);
  if (!RUNTIME_FOLDERS.some(isIn)) return COMLINK_FOLDERS.some(isIn) ? 'runtime' : 'driver';
  // The worker's own patches are proxies with an `apply` trap.
  return isIn(AGENT_FOLDER) || name.split('.').at(-1) === 'apply' ? 'wrapper' : 'runtime';
}

/** The call stack at which something happened. A capture is cheap: V8 formats a stack only when it is read. */
export class Site {
  /** The index of the trial's step that is under way. */
  static step = 0;
  readonly step = Site.step;
  #trace: Error | undefined;
  #frames: string[] = [];

  constructor(depth = STACK_DEPTH) {
    this.#trace = captureStack(depth);
  }

  /** The lines of the stack, innermost first. The first is the constructor's. */
  get frames(): readonly string[] {
    // An unformatted trace keeps every receiver on the stack alive, so the trace is dropped once read.
    if (this.#trace) this.#frames = String(this.#trace.stack).split('\n').slice(2);
    this.#trace = undefined;
    return this.#frames;
  }

  /** The frames of the driver and its packages; empty when there are none. */
  get stack(): string {
    return this.frames.filter((frame) => ownerOf(frame) === 'driver').join('\n');
  }

  /** Who called into Node: the driver, the runtime (perhaps for the driver), or Node itself. */
  get caller(): 'driver' | 'runtime' | 'node' {
    for (const frame of this.frames) {
      const owner = ownerOf(frame);
      if (owner === 'driver' || owner === 'runtime') return owner;
    }
    return 'node';
  }

  /** The `node:` modules of the frames between the capture and the driver's innermost frame. */
  get nodeModules(): readonly string[] {
    const end = this.frames.findIndex((frame) => ownerOf(frame) === 'driver');
    const files = this.frames
      .slice(0, end < 0 ? undefined : end)
      .map((frame) => parseFrame(frame)?.place.file ?? '');
    return files.filter((file) => file.startsWith('node:'));
  }
}
