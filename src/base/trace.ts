/** One stretch of a timeline. Times are `performance.now()` milliseconds of the main thread. */
export interface Span {
  readonly category: 'callback' | 'lock' | 'restart';
  readonly name: string;
  /** The row that it belongs on: a device, a driver or a thread. */
  readonly track: string;
  readonly start: number;
  readonly end: number;
}

export type Tracer = (span: Span) => void;
