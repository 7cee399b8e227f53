/** What a worker may ask of the core. Nothing that it sends is taken on trust. */
import type { LogLevel } from '../base/device-types.ts';
import { DriverError } from '../base/errors.ts';
import type { AttributeInfo, AttachmentId, DriverServices } from '../core/driver-interface.ts';
import type { ExitCause, RequestName } from '../transport/protocol.ts';

/** The worker sent what the runtime's own code never would. */
export class ProtocolError extends Error {}

function checked<T>(what: string, is: (value: unknown) => value is T): (value: unknown) => T {
  return (value) => {
    if (is(value)) return value;
    throw new ProtocolError(`expected ${what}`);
  };
}

const optional =
  <T>(read: (value: unknown) => T) =>
  (value: unknown) =>
    value === undefined ? undefined : read(value);

function oneOf<const T extends string>(...names: T[]): (value: unknown) => T {
  return checked(names.join(' or '), (value): value is T => names.some((name) => name === value));
}

export const asText = checked('a string', (value) => typeof value === 'string');
export const asNumber = checked('a number', (value): value is number => Number.isFinite(value));
export const asList = checked('an array', (value): value is unknown[] => Array.isArray(value));
export const asRecord = checked(
  'an object',
  (value): value is Record<string, unknown> => typeof value === 'object' && value !== null,
);
export const asAttachment: (value: unknown) => AttachmentId | undefined = optional(asNumber);
export const asLevel = oneOf<LogLevel>('debug', 'info', 'warn', 'error');
export const asDroppable = oneOf('logs', 'events');
const asMode = oneOf('read', 'write');
const asKind = oneOf('exception', 'exit', 'flood', 'signal', 'protocol', 'memory', 'move');

function asAttribute(value: unknown): AttributeInfo {
  const { name, mode } = asRecord(value);
  // Whether it is a valid mode is for the core to say.
  return { name: asText(name), mode: Number(mode) };
}

export function asExitCause(value: unknown): ExitCause {
  const cause = asRecord(value);
  const text = optional(asText);
  return {
    kind: asKind(cause.kind),
    message: asText(cause.message),
    stack: text(cause.stack),
    attachment: asAttachment(cause.attachment),
    callback: text(cause.callback),
    exitCode: optional(asNumber)(cause.exitCode),
    signal: text(cause.signal),
  };
}

type Handler = (
  services: DriverServices,
  attachment: AttachmentId | undefined,
  args: unknown[],
  bytes: number,
) => unknown;

const HANDLERS: Readonly<Record<RequestName, Handler>> = {
  checkpoint: (core, id, [state], bytes) => core.checkpoint(asNumber(id), state, bytes),
  reprobe: (core, id, [reason]) => core.reprobe(asNumber(id), asText(reason)),
  createFile: (core, id, [attribute]) => core.createFile(asAttribute(attribute), id),
  removeFile: (core, id, [name]) => core.removeFile(asText(name), id),
  addChild: (core, id, [spec]) => core.addChild(asNumber(id), spec),
  removeChild: (core, id, [name]) => core.removeChild(asNumber(id), asText(name)),
  callSupplier: (core, id, [name, op, args], bytes) =>
    core.callSupplier(asNumber(id), asText(name), asText(op), asList(args), bytes),
  hardware: (core, id, [request]) => core.hardware(asNumber(id), request),
  lock: (core, _, [mode]) => core.lock(asMode(mode)),
  walk: (core) => core.walk(),
  rescan: (core) => core.rescan(),
  nextDevice: (core, _, [token]) => core.nextDevice(asNumber(token)),
  release: (core, _, [token]) => core.release(asNumber(token)),
};
/** The limit on one checkpoint. The core bounds a driver's total. */
const MAX_CHECKPOINT_MB = 16;
const BY_NAME = new Map<unknown, Handler>(Object.entries(HANDLERS));

/** Returns the answer or a promise of it. Throws the core's refusal, or a `ProtocolError`. */
export function serveRequest(
  services: DriverServices,
  attachment: unknown,
  name: unknown,
  args: unknown,
  bytes: number,
): unknown {
  const handler = BY_NAME.get(name);
  if (!handler) throw new ProtocolError('an unknown request');
  if (name === 'checkpoint' && bytes > MAX_CHECKPOINT_MB << 20) {
    throw new DriverError('E2BIG', `a checkpoint may take ${MAX_CHECKPOINT_MB} MB at most`);
  }
  return handler(services, asAttachment(attachment), asList(args), bytes);
}
