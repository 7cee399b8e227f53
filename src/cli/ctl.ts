/** Sends one request to a run, and prints its answer. */
import { once } from 'node:events';
import { codeOf, DriverError, detailsOf, type ErrorDetails, InputError, messageOf } from '../base/errors.ts';
import { printable, printableJson, printableLines } from '../base/printable.ts';
import { type Connection, connectToRun } from '../control/client.ts';
import type { CommandName, Request, Results } from '../control/protocol.ts';
import type { DriverStatus } from '../control/snapshot.ts';
import { formatEntry } from './format/listing.ts';
import { formatMonitorEvent } from './format/monitor.ts';
import { counted } from './format/table.ts';
import { formatStatus, formatTree } from './format/tree.ts';
import { paint } from './terminal.ts';
import { nextTry } from './format/time.ts';

export interface CtlOptions {
  readonly socket?: string;
  readonly json?: boolean;
  readonly wait?: boolean;
  readonly raw?: boolean;
}

const WAIT_MS = 30_000;

const colours = paint(process.stdout);

function loaded({ name, state, isolation, devices }: DriverStatus): string {
  return printable(`${name}: ${state} in a ${isolation}, ${counted(devices.length, 'device')} bound`);
}

const FORMATS: { [Name in CommandName]: (result: Results[Name]) => string } = {
  tree: (tree) => formatTree(tree, colours),
  status: ({ drivers }) => formatStatus(drivers, colours),
  why: ({ name, driver, whyUnbound }) =>
    printable(`${name}: ${whyUnbound ? whyUnbound.message + nextTry(whyUnbound) : `bound to ${driver}`}`),
  ls: ({ entries }) => entries.map(formatEntry).join('\n'),
  read: ({ text }) => printableLines(text),
  write: () => '',
  call: ({ result }) => {
    if (typeof result === 'string') return printableLines(result);
    return result === null ? '' : printableJson(result, 2);
  },
  load: loaded,
  unload: ({ name }) => printable(`${name}: unloaded`),
  reload: loaded,
  suspend: () => 'suspended',
  resume: () => 'resumed',
  monitor: () => '',
};

async function print(text: string): Promise<void> {
  if (text === '' || process.stdout.write(text.endsWith('\n') ? text : `${text}\n`)) return;
  await once(process.stdout, 'drain');
}

async function monitor(connection: Connection, json = false): Promise<void> {
  await connection.request({ command: 'monitor' });
  const { board, pid } = connection.host;
  process.stderr.write(`monitoring ${printable(board)}, pid ${pid}\n`);
  for await (const event of connection.events()) {
    await print(
      json ? printableJson({ ...event, time: new Date(event.time) }) : formatMonitorEvent(event, colours),
    );
  }
}

async function show<Name extends CommandName>(
  connection: Connection,
  request: Request & { command: Name },
  json = false,
): Promise<void> {
  const result = await connection.request<Name>(request);
  // SAFETY: `request` is of the one command `Name`; the cast only undoes the widening of its union.
  const format: (result: Results[Name]) => string = FORMATS[request.command as Name];
  await print(json ? printableJson(result, 2) : format(result));
}

/** Nothing, when they say no more than the message and the code do. */
function detailsLine(code: string, details: ErrorDetails = {}): string {
  const isKnown = ([key, value]: [string, unknown]) =>
    key === 'name' ? value === 'Error' || value === 'DriverError' : key === 'code' && value === code;
  return Object.entries(details).every(isKnown) ? '' : `\n  details: ${printableJson(details)}`;
}

export async function control(request: Request, { socket, json, wait, raw }: CtlOptions): Promise<void> {
  let connection: Connection | undefined;
  try {
    connection = await connectToRun(socket, wait ? WAIT_MS : 0);
    if (request.command === 'monitor') {
      await monitor(connection, json);
    } else if (request.command === 'read' && raw && !json) {
      const { text, base64 } = await connection.request<'read'>(request);
      process.stdout.write(base64 === undefined ? text : Buffer.from(base64, 'base64'));
    } else {
      await show(connection, request, json);
    }
  } catch (error) {
    const [code, message, details] = [codeOf(error), messageOf(error), detailsOf(error)];
    if (json) await print(printableJson({ error: { code, message, details } }, 2));
    if (!connection || error instanceof InputError) throw error;
    // A host's refusal is an errno first of all, and scripts look for it.
    const line = message.includes(code) ? message : `${message} (${code})`;
    throw new DriverError(code, line + detailsLine(code, details));
  } finally {
    connection?.close();
  }
}
