import { outputFile } from '../base/output-file.ts';
import { type TimelineSpan, traceDocument } from './events.ts';

/** About 25 MB in memory, and as much on disk. */
const LIMIT = 200_000;

/**
 * Collects spans, and writes them as a timeline when it is closed. Past its limit it keeps the first half
 * and the latest half: how the system came up, and what happened last.
 */
export class TraceFile {
  readonly #path: string;
  readonly #write: (text: string) => void;
  readonly #half: number;
  readonly #spans: TimelineSpan[] = [];
  #seen = 0;

  /** Throws `InputError` at once if `path` cannot be written. */
  constructor(path: string, limit = LIMIT) {
    this.#path = path;
    this.#write = outputFile(path);
    this.#half = Math.ceil(limit / 2);
  }

  /** For `CoreOptions.trace`. */
  readonly record = (span: TimelineSpan): void => {
    const at = this.#seen++;
    this.#spans[at < this.#half ? at : this.#half + (at % this.#half)] = span;
  };

  /** Writes the file, and gives a line that tells the user what is in it. */
  close(): string {
    const dropped = this.#seen - this.#spans.length;
    this.#write(traceDocument(this.#spans, dropped));
    const gap = dropped > 0 ? ` (${dropped} from the middle were dropped)` : '';
    return `wrote ${this.#spans.length} spans to ${this.#path}${gap}; open it in Perfetto`;
  }
}
