/** Builds the `FaultReport` of a worker from its `ExitCause` and a `StackSample`. */
import { framesOf, parseFrame } from '../base/stack.ts';
import type { FaultReport } from '../core/driver-interface.ts';
import type { Blame, ExitCause, StackSample } from '../transport/protocol.ts';
import type { Sources } from './loader/stacks.ts';
import { blameOf, type PendingCall } from './pending.ts';

export const megabytes = (bytes: number) => `${Math.ceil(bytes / 2 ** 20)} MB`;

const IN_PACKAGE = /node_modules[\\/](?!comlink|drivercore)/;

/** The frame of the expression that the inspector evaluated to take a sample. */
function isInspectorFrame(frame: string): boolean {
  const { name, place } = parseFrame(frame) ?? {};
  return place?.file === '<anonymous>' && place.line === 1 && (name === '' || name === 'eval');
}

/** Adds a sample's stack and blame to `cause`, if the sample caught the driver's code or a package's. */
export function withSample(cause: ExitCause, sample: StackSample | undefined, sources: Sources): ExitCause {
  const frames = framesOf(sample?.stack).filter((frame) => !isInspectorFrame(frame));
  const isDrivers = (frame: string) =>
    sources.isOwnFrame(frame) || IN_PACKAGE.test(parseFrame(frame)?.place.file ?? '');
  if (!sample || !frames.some(isDrivers)) return cause;
  return {
    ...cause,
    attachment: sample.attachment,
    callback: sample.callback,
    stack: [cause.message, ...frames].join('\n'),
  };
}

/**
 * Blames the pending op whose name is on the stack. Ops are not tracked across their awaits, as that would slow every
 * call, so the stack is the only evidence. The result only labels the report.
 */
export function blameByStack(stack: string | undefined, calls: readonly PendingCall[]): Blame {
  const names = new Set(framesOf(stack).map((frame) => parseFrame(frame)?.name.replace(/^Object\./, '')));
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
