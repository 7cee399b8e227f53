import { printable } from '../../base/printable.ts';
import { framesOf, parseFrame } from '../../base/stack.ts';
import type { Fault } from '../../core/api.ts';

const LOG_LINES = 5;
const STACK_FRAMES = 8;

const OUTCOMES: Record<Fault['action'], string> = {
  restart: 'restarting it',
  quarantine: 'it faulted too often and is quarantined until it is reloaded',
  stop: 'it stays stopped, as restarts are off',
};

/** What happened, in one line that does not name the driver. */
export function faultHeadline({ kind, callback, device, message }: Fault): string {
  const place = `${callback ? ` in ${callback}` : ''}${device ? ` of ${device}` : ''}`;
  return `${kind} fault${place}: ${message}`;
}

/** The indented lines that follow the headline. */
export function faultDetails(fault: Fault): string[] {
  const frames = framesOf(fault.stack).filter((frame) => !parseFrame(frame)?.place.file.startsWith('node:'));
  return [
    ...frames.slice(0, STACK_FRAMES).map((frame) => `  ${frame.trim()}`),
    ...fault.logs.slice(-LOG_LINES).map((line) => `  logged: ${line}`),
    ...(fault.stuck ? [`  its ${fault.isolation} is stuck and has not exited`] : []),
    `  ${OUTCOMES[fault.action]}`,
  ].map((line) => `  ${printable(line)}`);
}
