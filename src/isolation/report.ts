/** Puts together what is known of a worker's end. */
import type { FaultReport } from '../core/driver-interface.ts';
import type { Blame, ExitCause, StackSample } from '../transport/protocol.ts';
import type { Sources } from './loader/stacks.ts';
import { blameOf, type PendingCall } from './pending.ts';

export const megabytes = (bytes: number) => `${Math.ceil(bytes / 2 ** 20)} MB`;

/** Adds where a worker was when it was interrupted, if that was in the driver's code or a package's. */
export function withSample(cause: ExitCause, sample: StackSample | undefined, sources: Sources): ExitCause {
  // The innermost frame is the expression that the inspector evaluated.
  const frames = sample?.stack
    ?.split('\n')
    .filter((line) => /^ {4}at (?!(eval \()?<anonymous>:1:)/.test(line));
  const isDrivers = (frame: string) =>
    sources.isOwnFrame(frame) || /node_modules[\\/](?!comlink|drivercore)/.test(frame);
  if (!sample || !frames?.some(isDrivers)) return cause;
  return {
    ...cause,
    attachment: sample.attachment,
    callback: sample.callback,
    stack: [cause.message, ...frames].join('\n'),
  };
}

/** An op is not followed through its awaits, but its name on the stack gives it away. */
export function blameByStack(stack: string | undefined, calls: readonly PendingCall[]): Blame {
  const names = new Set(
    [...(stack ?? '').matchAll(/^ {4}at (?:async )?(?:Object\.)?(\S+) \(/gm)].map(([, name]) => name),
  );
  const [first, ...others] = calls.filter(({ op }) => op !== undefined && names.has(op));
  if (!first || others.some(({ op }) => op !== first.op)) return {};
  const blame = blameOf(first);
  return others.every(({ attachment }) => attachment === first.attachment)
    ? blame
    : { callback: blame.callback };
}

export function faultReportOf(
  cause: ExitCause,
  sources: Sources,
  logs: readonly string[],
  stuck: boolean,
): FaultReport {
  const { kind, message, stack, attachment, callback, exitCode, signal } = cause;
  return {
    kind: kind === 'move' ? 'exit' : kind,
    message: sources.mapText(message),
    ...(stack !== undefined && { stack: sources.mapStack(stack) }),
    ...(attachment !== undefined && { attachment }),
    ...(callback !== undefined && { callback }),
    ...(exitCode !== undefined && { exitCode }),
    ...(signal !== undefined && { signal }),
    logs: [...logs],
    stuck,
    ...(kind === 'move' && { moving: true }),
  };
}
