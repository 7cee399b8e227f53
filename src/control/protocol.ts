/**
 * The control socket's wire, in JSON lines. The host sends a `Greeting`, the client one `Request`, and the host
 * one `Reply`; after the reply to `monitor` come `MonitorEvent`s until either side closes.
 */
import * as v from 'valibot';
import type { ErrorDetails } from '../base/errors.ts';
import type { Fault, Uevent } from '../core/api.ts';
import type { DeviceSummary, DriverStatus, DriverSummary, Tree } from './snapshot.ts';

export const PROTOCOL = 1;

export const greetingSchema = v.object({
  drivercore: v.number(),
  pid: v.number(),
  board: v.string(),
  cwd: v.string(),
});

const text = v.string();
const command = <const Name extends string, Entries extends v.ObjectEntries>(name: Name, entries: Entries) =>
  v.strictObject({ command: v.literal(name), ...entries });

export const requestSchema = v.variant('command', [
  command('tree', {}),
  command('status', {}),
  command('why', { device: text }),
  command('ls', { path: text }),
  command('read', { path: text }),
  command('write', { path: text, text }),
  // Arguments and parameters travel as they were typed.
  command('call', { device: text, op: text, args: v.array(text) }),
  command('load', {
    module: text,
    from: text,
    params: v.array(v.tuple([text, text])),
    isolation: v.exactOptional(v.picklist(['thread', 'process', 'auto'])),
    timeoutMs: v.exactOptional(v.number()),
    memoryMb: v.exactOptional(v.number()),
  }),
  command('unload', { driver: text }),
  command('reload', { driver: text }),
  command('suspend', { event: v.picklist(['suspend', 'freeze', 'hibernate']) }),
  command('resume', {}),
  command('monitor', {}),
]);

export type Greeting = v.InferOutput<typeof greetingSchema>;
export type Request = v.InferOutput<typeof requestSchema>;
export type CommandName = Request['command'];
export type RequestFor<Name extends CommandName> = Extract<Request, { command: Name }>;

export interface Entry {
  readonly name: string;
  readonly type: 'directory' | 'file' | 'link';
  readonly mode: number;
  readonly target?: string;
}

export interface Results {
  tree: Tree;
  status: { drivers: DriverStatus[] };
  why: DeviceSummary;
  ls: { path: string; entries: Entry[] };
  /** `base64` is there when the file is not UTF-8 text. */
  read: { path: string; text: string; base64?: string };
  write: { path: string };
  call: { result: unknown };
  load: DriverStatus;
  unload: DriverSummary;
  reload: DriverStatus;
  suspend: { asleep: boolean };
  resume: { asleep: boolean };
  monitor: object;
}

export type Reply<Result = unknown> =
  | { readonly result: Result }
  /** `usage` marks an `InputError`. */
  | {
      readonly error: {
        readonly code: string;
        readonly message: string;
        readonly usage: boolean;
        readonly details?: ErrorDetails;
      };
    };

export type MonitorEvent = { readonly time: number } & (
  | { readonly type: 'uevent'; readonly uevent: Uevent }
  | { readonly type: 'fault'; readonly fault: Fault }
  | { readonly type: 'event'; readonly device: string; readonly event: string; readonly data: unknown }
  /** The client read too slowly, or an event was too large. */
  | { readonly type: 'dropped'; readonly count: number }
);
