import { printable, printableJson } from '../../base/printable.ts';
import type { MonitorEvent } from '../../control/protocol.ts';
import type { Paint } from '../terminal.ts';
import { faultDetails, faultHeadline } from './fault.ts';
import { counted } from './table.ts';
import { clockTime } from './time.ts';

function describe(event: MonitorEvent): string {
  switch (event.type) {
    case 'uevent': {
      const { ACTION, DEVPATH, SUBSYSTEM, DRIVER } = event.uevent;
      return printable(`${ACTION} ${DEVPATH} (${SUBSYSTEM})${DRIVER ? ` ${DRIVER}` : ''}`);
    }
    case 'fault': {
      const { fault } = event;
      return [printable(`${fault.driver}: ${faultHeadline(fault)}`), ...faultDetails(fault)].join('\n');
    }
    case 'event':
      return `${printable(`${event.device}: ${event.event}`)} ${printableJson(event.data)}`;
    case 'dropped':
      return `${counted(event.count, 'event')}, read too slowly or too large`;
  }
}

export function formatMonitorEvent(event: MonitorEvent, paint: Paint): string {
  const style = ({ uevent: 'cyan', fault: 'red', event: 'green', dropped: 'yellow' } as const)[event.type];
  return `${paint('dim', clockTime(event.time))} ${paint(style, event.type.padEnd(7))} ${describe(event)}`;
}
