import type { ErrnoName } from './errno.ts';

/** An errno name, or whatever `code` a driver's own error carried. */
export type ErrorCode = ErrnoName | (string & {});

/** Every failure that drivercore reports. */
export class DriverError extends Error {
  override readonly name = 'DriverError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string = code, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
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

/** The `code` of a thrown value; `EIO` when it has none. */
export function codeOf(error: unknown): ErrorCode {
  const code = typeof error === 'object' && error !== null && 'code' in error ? error.code : undefined;
  return typeof code === 'string' ? code : 'EIO';
}
