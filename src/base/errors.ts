import type { ErrnoName } from './errno.ts';

/** An errno name, or whatever `code` a driver's own error carried. */
export type ErrorCode = ErrnoName | (string & {});

/** The `name` and the own plain fields of what a driver threw. */
export type ErrorDetails = Readonly<Record<string, unknown>>;

/** Every failure that drivercore reports. */
export class DriverError extends Error {
  override readonly name = 'DriverError';
  readonly code: ErrorCode;
  /** On an error that came from a driver. */
  declare readonly details?: ErrorDetails;

  constructor(
    code: ErrorCode,
    message: string = code,
    options?: ErrorOptions & { details?: ErrorDetails | undefined },
  ) {
    super(message, options);
    this.code = code;
    // Not enumerable, like `cause`: a bigint or a cycle in it would make `JSON.stringify(error)` throw.
    const value = options?.details;
    if (value) Object.defineProperty(this, 'details', { value, configurable: true, writable: true });
  }
}

/** Wrong usage or unreadable input. Its message names the file, the place and the cause; commands exit 2. */
export class InputError extends DriverError {
  constructor(message: string, options?: ErrorOptions & { code?: ErrorCode }) {
    super(options?.code ?? 'EINVAL', message, options);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The message with those of its `errors` and `cause`, where Node's network errors keep the real reason. */
export function reasonOf(error: unknown, depth = 0): string {
  if (!(error instanceof Error)) return String(error);
  const inner = [...(error instanceof AggregateError ? error.errors.slice(0, 4) : []), error.cause];
  const reasons = inner
    .flatMap((it) =>
      depth < 3 && (it instanceof Error || typeof it === 'string') ? reasonOf(it, depth + 1) : [],
    )
    .filter((reason) => !error.message.includes(reason));
  return [error.message, [...new Set(reasons)].join('; ')].filter(Boolean).join(': ');
}

/** For an error that puts `error` in other words. */
export function detailsOf(error: unknown): ErrorDetails | undefined {
  return error instanceof DriverError ? error.details : undefined;
}

/** The `code` of a thrown value; `EIO` when it has none. */
export function codeOf(error: unknown): ErrorCode {
  const code = typeof error === 'object' && error !== null && 'code' in error ? error.code : undefined;
  return typeof code === 'string' ? code : 'EIO';
}
