/** The drivers in `examples/libraries`, each against the real thing. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { Device } from '../../src/index.ts';
import { bindDriver } from '../../src/testing.ts';
import { linkedProject } from '../support/project.ts';
import { echoingPort, libmodbus, logFiles, mosquitto } from './peers.ts';
import { bindExample, ISOLATIONS, next } from './support.ts';

/** Sends through `op`, and gives the `event` that comes back. */
async function echo(device: Device, op: string, data: unknown, event: string) {
  const [heard] = await Promise.all([next(device, event), device.call(op, data)]);
  return heard;
}

describe('jsmodbus', () => {
  test.for(ISOLATIONS)('answers, survives a kill and hangs up at unload: %s', async (isolation, context) => {
    const server = await libmodbus(context);
    const { driver, device, kill } = await bindExample('modbus-tcp', server, isolation);
    await device.call('write', 1, 7);
    expect(await device.call('read', 0, 3)).toEqual([1000, 7, 1002]);
    await expect(device.call('read', 100)).rejects.toMatchObject({ code: 'ENXIO' });
    await Promise.all([server.says('a client went'), kill()]);
    expect(await device.call('read', 1)).toEqual([7]);

    await server.stop();
    await expect(device.call('read', 1)).rejects.toThrow();
    await server.start();
    expect(await device.call('read', 1)).toEqual([1001]);
    await Promise.all([server.says('a client went'), driver.unload()]);
    expect(driver.stats.faults).toBe(1);
  });
});

describe('mqtt', () => {
  test.for(ISOLATIONS)('answers, survives a kill and hangs up at unload: %s', async (isolation, context) => {
    const broker = await mosquitto(context);
    const { driver, device, kill } = await bindExample('mqtt', broker, isolation);
    expect(await echo(device, 'publish', 'on', 'message')).toEqual(Buffer.from('on'));
    await kill();
    const bytes = Buffer.from([0, 0xff]);
    expect(await echo(device, 'publish', bytes, 'message')).toEqual(bytes);
    await Promise.all([broker.says('Client mqttjs'), driver.unload()]);
    expect(driver.stats.faults).toBe(1);
  });
});

describe('pino', () => {
  const notes = Array.from({ length: 200 }, (_, index) => `note ${index}`);
  const notesIn = (file: string) => readFileSync(file, 'utf8').match(/note \d+/g);

  test.for(['thread', 'auto'] as const)(
    'survives a kill, and is flushed at unload: %s',
    async (isolation) => {
      const files = logFiles();
      const { driver, device, kill } = await bindExample('logbook', files, isolation);
      expect(driver.isolation).toBe(isolation === 'auto' ? 'process' : 'thread');
      await kill();
      await Promise.all(notes.map((note) => device.call('note', note)));
      await driver.unload();
      expect(notesIn(files.json)).toEqual(notes);
      expect(notesIn(files.text)).toEqual(notes);
      expect(driver.stats.faults).toBe(1);
    },
  );

  test.for(ISOLATIONS)('flushes a transport that nobody ends from its exit hook: %s', async (isolation) => {
    const { json } = logFiles();
    const folder = linkedProject({
      'driver.mjs': `import pino from 'pino';
        const log = pino({ transport: { target: 'pino/file', options: { destination: ${JSON.stringify(json)} } } });
        export default { name: 'log', bus: 'platform', exit() { for (const note of ${JSON.stringify(notes)}) log.info(note); } };`,
    });
    const { driver, close } = await bindDriver(join(folder, 'driver.mjs'), { isolation, timeoutMs: 30_000 });
    onTestFinished(close);
    await driver.unload();
    expect(notesIn(json)).toEqual(notes);
  });
});

describe('serialport', () => {
  test('moves to a process, answers, and gets the locked port back after a kill', async (context) => {
    const { driver, device, kill } = await bindExample('serial-lines', await echoingPort(context), 'auto');
    expect(driver.isolation).toBe('process');
    expect(await echo(device, 'send', 'ping', 'line')).toBe('ping');
    await kill();
    expect(await echo(device, 'send', 'again', 'line')).toBe('again');
    await driver.unload();
    expect(driver.stats.faults).toBe(1);
  });
});
