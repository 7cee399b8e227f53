import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { createCore } from 'drivercore';
import { expect, onTestFinished, test } from 'vitest';
import { Connection } from '../../src/control/client.ts';
import { LIMITS, serveControl } from '../../src/control/server.ts';
import { tempFolder } from '../support/files.ts';

async function host(limits: Partial<typeof LIMITS> = {}) {
  const path = join(tempFolder(), 'ctl.sock');
  const core = await createCore();
  const options = { path, board: 'board.yaml', ready: Promise.resolve(), limits: { ...LIMITS, ...limits } };
  const server = await serveControl(core, options);
  onTestFinished(() => server.close().then(() => core.close()));

  /** A client that has been greeted. */
  async function raw(): Promise<Socket> {
    const socket = connect(path).on('error', () => {});
    await once(socket, 'data');
    return socket;
  }
  async function stillAnswers(): Promise<void> {
    const connection = await Connection.open(path);
    expect(await connection.request({ command: 'status' })).toEqual({ drivers: [] });
    connection.close();
  }
  return { core, path, raw, stillAnswers };
}

const closed = (socket: Socket) => new Promise((done) => socket.once('close', done));

test.for([
  ['text', 'hello\n', 'EBADMSG'],
  ['bytes', Buffer.from([0xff, 0xfe, 0, 10]), 'EBADMSG'],
  ['an unknown command', '{"command":"constructor"}\n', 'EBADMSG'],
  ['a wrong type', '{"command":"read","path":7}\n', 'EBADMSG'],
  ['deep nesting', `${'['.repeat(100_000)}\n`, 'EBADMSG'],
  ['a line past the limit', 'x'.repeat(LIMITS.requestBytes + 1), 'E2BIG'],
] as const)('%s gets an error, and the host goes on', async ([, request, code]) => {
  const { raw, stillAnswers } = await host();
  const socket = await raw();
  socket.write(request);
  expect(JSON.parse(String(await once(socket, 'data')))).toMatchObject({ error: { code } });
  await stillAnswers();
});

test('a client that says nothing is hung up on', async () => {
  const { path } = await host({ timeoutMs: 50 });
  const socket = connect(path).resume();
  await closed(socket);
  expect(socket.bytesWritten).toBe(0);
});

test('silent clients make room for one that asks', async () => {
  const { raw, stillAnswers } = await host({ clients: 2, timeoutMs: 600_000 });
  const evicted = closed(await raw());
  await raw();
  await stillAnswers();
  await evicted;
});

test('monitors are limited, and do not use up the places of requests', async () => {
  const { path, stillAnswers } = await host({ clients: 1 });
  await (await Connection.open(path)).request({ command: 'monitor' });
  await expect((await Connection.open(path)).request({ command: 'monitor' })).rejects.toMatchObject({
    code: 'EAGAIN',
  });
  await stillAnswers();
});

test('a monitor that does not read loses events, and is told how many', async () => {
  const { core, path, stillAnswers } = await host();
  const device = await core.addDevice({ bus: 'platform', name: 'x'.repeat(200) });
  const monitor = await Connection.open(path);
  await monitor.request({ command: 'monitor' });
  const sent = 20_000;
  for (let count = 0; count < sent; count++) await core.sysfs.write(`${device.path}/uevent`, 'change');
  await stillAnswers();

  let [received, dropped] = [0, 0];
  for await (const event of monitor.events()) {
    if (event.type === 'dropped') dropped += event.count;
    else received++;
    if (received + dropped >= sent) break;
  }
  expect(received + dropped).toBe(sent);
  expect(dropped).toBeGreaterThan(sent / 2);
});
