import { printable } from '../../base/printable.ts';
import type { DeviceSummary, DriverStatus, DriverSummary, Tree } from '../../control/snapshot.ts';
import type { Paint } from '../terminal.ts';
import { columns, counted } from './table.ts';

/** Deeper devices are indented no further, so a long chain prints in linear space. */
const MAX_INDENT = 60;

function idOf({ ids, modalias }: DeviceSummary): string {
  const pair = [ids.vendor ?? ids.idVendor, ids.device ?? ids.idProduct];
  if (pair.every((id) => typeof id === 'number')) {
    return pair.map((id) => id.toString(16).padStart(4, '0')).join(':');
  }
  const [compatible] = Array.isArray(ids.compatible) ? ids.compatible : [];
  return String(compatible ?? ids.path ?? modalias ?? '').slice(0, 40);
}

function bindingOf({ driver, whyUnbound, bus }: DeviceSummary, paint: Paint): string {
  if (driver !== null) return paint('green', printable(driver));
  if (bus === null || whyUnbound === null) return paint('dim', '-');
  return paint(whyUnbound.reason === 'no-match' ? 'dim' : 'yellow', `- ${printable(whyUnbound.message)}`);
}

function deviceRows(devices: readonly DeviceSummary[], paint: Paint): string[][] {
  const children = new Map<string | null, DeviceSummary[]>();
  for (const device of devices) {
    const siblings = children.get(device.parentPath) ?? [];
    children.set(device.parentPath, siblings);
    siblings.push(device);
  }
  const rows: string[][] = [];
  const stack = (children.get(null) ?? []).map((device) => ({ device, branch: '', indent: '' })).reverse();
  for (let next = stack.pop(); next; next = stack.pop()) {
    const { device, branch, indent } = next;
    const cells = [branch + device.name, device.subsystem ?? '', idOf(device)].map(printable);
    rows.push([...cells, bindingOf(device, paint)]);
    for (const [fromEnd, child] of (children.get(device.path) ?? []).toReversed().entries()) {
      const [fork, trunk] = fromEnd === 0 ? ['└─ ', '   '] : ['├─ ', '│  '];
      stack.push({ device: child, branch: indent + fork, indent: (indent + trunk).slice(0, MAX_INDENT) });
    }
  }
  return rows;
}

function driverCells({ name, bus, state, isolation }: DriverSummary, paint: Paint): string[] {
  const style = state === 'running' ? 'green' : state === 'restarting' ? 'yellow' : 'red';
  return [printable(name), printable(bus), paint(style, state), isolation];
}

function table(heading: readonly string[], rows: readonly string[][], paint: Paint): string[] {
  return rows.length === 0 ? [] : [...columns([heading.map((cell) => paint('bold', cell)), ...rows]), ''];
}

const DRIVER_HEADING = ['DRIVER', 'BUS', 'STATE', 'ISOLATION'];

export function formatTree({ devices, drivers }: Tree, paint: Paint): string {
  const bound = devices.filter((device) => device.driver !== null).length;
  const driverRows = drivers.map((driver) => driverCells(driver, paint));
  return [
    ...table(['DEVICE', 'BUS', 'ID', 'DRIVER'], deviceRows(devices, paint), paint),
    ...table(DRIVER_HEADING, driverRows, paint),
    `${counted(devices.length, 'device')}, ${bound} bound; ${counted(drivers.length, 'driver')}`,
  ].join('\n');
}

/** What `run --json` prints. `unbound` is there when some device has no driver. */
export function treeDocument({ devices, drivers }: Tree) {
  const unbound = devices.flatMap(({ name, bus, whyUnbound }) =>
    whyUnbound ? [{ name, bus, ...whyUnbound }] : [],
  );
  return {
    devices: devices.map(({ name, bus, parent, modalias, driver }) => ({
      name,
      bus,
      parent,
      modalias,
      driver,
    })),
    drivers,
    ...(unbound.length > 0 && { unbound }),
  };
}

export function formatStatus(drivers: readonly DriverStatus[], paint: Paint): string {
  if (drivers.length === 0) return 'no driver is loaded';
  const heading = [...DRIVER_HEADING, 'DEVICES', 'MEMORY', 'LOAD', 'CALLS', 'ERRORS', 'RESTARTS'];
  const rows = drivers.map((driver) => [
    ...driverCells(driver, paint),
    String(driver.devices.length),
    `${(driver.memoryBytes / 2 ** 20).toFixed(1)} MB`,
    `${Math.round(driver.eventLoopUtilization * 100)}%`,
    ...[driver.calls, driver.errors, driver.restarts].map(String),
  ]);
  const notes = drivers.flatMap(({ name, lastFault, droppedLogs, droppedEvents }) => [
    ...(lastFault ? [`${name}: last fault: ${lastFault.kind}: ${lastFault.message}`] : []),
    ...(droppedLogs + droppedEvents > 0
      ? [`${name}: dropped ${counted(droppedLogs, 'log line')} and ${counted(droppedEvents, 'event')}`]
      : []),
  ]);
  return [...table(heading, rows, paint), ...notes.map(printable)].join('\n').trimEnd();
}
