import type { Fields } from '../base/device-types.ts';
import type { Isolation } from '../core/port.ts';

/** What a driver may do under Node's permission model. All that is not listed is refused. */
export interface Permissions {
  readonly read?: readonly string[] | undefined;
  readonly write?: readonly string[] | undefined;
  readonly spawn?: boolean | undefined;
  readonly network?: boolean | undefined;
}

/** How one driver's workers run, with every default filled in. */
export interface WorkerOptions {
  readonly params: Fields;
  readonly timeoutMs: number;
  readonly memoryMb: number;
  readonly isolation: Isolation | 'auto';
  readonly permissions?: Permissions | undefined;
}
