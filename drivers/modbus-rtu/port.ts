/** Opens a serial port through the optional `serialport` package. */
import { DriverError } from 'drivercore/driver';
import type { Settings } from './settings.ts';

/** The part of a port of `serialport`'s binding that is used here. */
export interface Port {
  read(buffer: Buffer, offset: number, length: number): Promise<{ bytesRead: number }>;
  write(buffer: Buffer): Promise<void>;
  drain(): Promise<void>;
  close(): Promise<void>;
}

/** The package gives the system's words for an error, but not its code. */
const TROUBLES: readonly (readonly [RegExp, code: string, advice: string])[] = [
  [
    /no such (file|device)|not found/i,
    'ENOENT',
    "is absent; plug it in, correct its path, or set 'waitForPort'",
  ],
  [
    /cannot lock|busy|access denied/i,
    'EBUSY',
    "is busy; stop the program that has it open ('fuser -v' on the port names it)",
  ],
  [
    /permission denied/i,
    'EACCES',
    "may not be opened by this user; add the user to its group, often 'dialout'",
  ],
  [/inappropriate ioctl|is a directory/i, 'ENOTTY', 'is not a serial port; correct its path'],
];

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export async function loadSerialport() {
  try {
    return (await import('serialport')).SerialPort.binding;
  } catch (cause) {
    if (!/cannot find (package|module) 'serialport'/i.test(messageOf(cause))) throw cause;
    throw new DriverError(
      'ENOENT',
      "modbus-rtu needs the package 'serialport'; run 'npm install serialport'",
    );
  }
}

export async function openPort(path: string, { baud, parity, stopBits }: Settings): Promise<Port> {
  const binding = await loadSerialport();
  try {
    return await binding.open({ path, baudRate: baud, parity, stopBits, dataBits: 8, lock: true });
  } catch (cause) {
    const text = messageOf(cause);
    const known = TROUBLES.find(([pattern]) => pattern.test(text.replaceAll(path, '')));
    const [, code = 'EIO', advice = `cannot be opened: ${text}`] = known ?? [];
    throw new DriverError(code, `the port ${path} ${advice}`, { cause });
  }
}
