/** An example's peer goes, its worker is killed meanwhile, and the peer comes back. */
import { expect, test } from 'vitest';
import { echoingPort, libmodbus, mosquitto } from './peers.ts';
import { bindExample, next } from './support.ts';

test('jsmodbus', async (context) => {
  const server = await libmodbus(context);
  const { device, kill } = await bindExample('modbus-tcp', server, 'auto');
  await server.stop();
  await kill();
  await expect(device.call('read', 0)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  await server.start();
  expect(await device.call('read', 0)).toEqual([1000]);
});

test.for([
  { name: 'mqtt', start: mosquitto, op: 'publish', event: 'message' },
  { name: 'serial-lines', start: echoingPort, op: 'send', event: 'line' },
])('$name', async ({ name, start, op, event }, context) => {
  const peer = await start(context);
  const { device, kill } = await bindExample(name, peer, 'auto');
  const echoes = async (word: string) => {
    const [heard] = await Promise.all([next(device, event), device.call(op, word)]);
    expect(String(heard)).toBe(word);
  };
  await echoes('first');
  for (const meanwhile of [async () => {}, kill]) {
    await Promise.all([next(device, 'offline'), peer.stop()]);
    await meanwhile();
    await Promise.all([next(device, 'online'), peer.start()]);
    await echoes('again');
  }
});
