import { join } from 'node:path';
import { expect, test } from 'vitest';
import { crashtest, formatReport } from '../../src/testing.ts';
import { tempFolder } from '../support/files.ts';
import { echoingPort, libmodbus, logFiles, mosquitto } from './peers.ts';
import { example } from './support.ts';

test.for([
  { name: 'modbus-tcp', start: libmodbus, calls: { read: [0, 2], write: [1, 7] } },
  { name: 'mqtt', start: mosquitto, calls: { publish: ['on'] } },
  { name: 'logbook', start: logFiles, calls: { note: ['hello'] } },
  { name: 'serial-lines', start: echoingPort, calls: { send: ['hello'] } },
])('$name passes a crash test', { timeout: 300_000 }, async ({ name, start, calls }, context) => {
  const { file, device } = example(name, await start(context));
  const folder = tempFolder({ 'board.json': JSON.stringify({ devices: [device] }) });
  const report = await crashtest(file, { board: join(folder, 'board.json'), calls, sequences: 4 });
  expect(report.passed, formatReport(report)).toBe(true);
});
