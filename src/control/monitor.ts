import type { Socket } from 'node:net';
import { printableJson } from '../base/printable.ts';
import type { Core } from '../runtime/api.ts';
import type { MonitorEvent } from './protocol.ts';
import { toJson } from './values.ts';

/** Past this, a client's events are counted instead of kept. */
const MAX_UNSENT_BYTES = 1 << 20;

/** Sends the core's events to `socket` until it closes. */
export function streamEvents(core: Core, socket: Socket): void {
  let dropped = 0;
  const write = (event: MonitorEvent) => socket.write(`${printableJson(event)}\n`);

  function reportDrops(): void {
    if (dropped > 0) write({ type: 'dropped', time: Date.now(), count: dropped });
    dropped = 0;
  }

  /** `describe` is a function so that a dropped event costs nothing to build. */
  function send(describe: (time: number) => MonitorEvent): void {
    if (!socket.writable) return;
    if (socket.writableLength > MAX_UNSENT_BYTES) {
      dropped++;
      return;
    }
    try {
      const event = describe(Date.now());
      reportDrops();
      write(event);
    } catch {
      dropped++;
      reportDrops();
    }
  }

  const stops = [
    core.on('uevent', (uevent) => send((time) => ({ type: 'uevent', time, uevent }))),
    core.on('fault', (fault) => send((time) => ({ type: 'fault', time, fault }))),
    core.on('event', ({ device, event, data }) =>
      send((time) => ({
        type: 'event',
        time,
        device: device.name,
        event,
        data: toJson(data, (name) => `[${name}]`),
      })),
    ),
  ];
  socket.on('drain', reportDrops);
  socket.once('close', () => stops.forEach((stop) => stop()));
}
