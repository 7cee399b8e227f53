/** What the example drivers talk to. Each lasts as long as the running test, and `device` points a spec at it. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { onTestFinished, type TestContext } from 'vitest';
import { projectPath, tempFolder } from '../support/files.ts';
import { needs, needsTool } from '../support/needs.ts';

async function serve(command: string, args: string[], readyWords: string) {
  let current: ReturnType<typeof launch>;
  function launch() {
    const child = spawn(command, args, { stdio: ['ignore', 'ignore', 'pipe'] });
    return { child, closed: once(child, 'close') };
  }
  /** Resolves when the server next writes `words`. */
  const says = (words: string) =>
    new Promise<void>((resolve, reject) => {
      let text = '';
      current.child.stderr.on('data', (chunk) => (text += chunk).includes(words) && resolve());
      current.closed.then(() => reject(new Error(`${command} ended: ${text}`)), reject);
    });
  const start = () => {
    current = launch();
    return says(readyWords);
  };
  const stop = async () => {
    current.child.kill();
    await current.closed;
  };
  onTestFinished(stop);
  await start();
  return { start, stop, says };
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  // SAFETY: it listens on TCP.
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Holding register N starts as 1000 + N, for N below 100. */
export async function libmodbus(context: TestContext) {
  needsTool(context, 'cc');
  needs(context, 'libmodbus-dev', existsSync('/usr/include/modbus/modbus.h'));
  const program = join(tempFolder(), 'server');
  execFileSync('cc', [projectPath('test/libraries/modbus-server.c'), '-o', program, '-lmodbus']);
  const port = await freePort();
  const server = await serve(program, [String(port)], 'listening');
  return { ...server, device: { platformData: { host: '127.0.0.1', port } } };
}

export async function mosquitto(context: TestContext) {
  const program = needsTool(context, 'mosquitto');
  const port = await freePort();
  const folder = tempFolder({ conf: `listener ${port} 127.0.0.1\nallow_anonymous true\n` });
  const server = await serve(program, ['-c', join(folder, 'conf')], ' running');
  return { ...server, device: { platformData: { url: `mqtt://127.0.0.1:${port}`, topic: 'test/lamp' } } };
}

/** A pseudo-terminal that sends back what it is sent. */
export async function echoingPort(context: TestContext) {
  const program = needsTool(context, 'socat');
  const path = join(tempFolder(), 'port');
  const server = await serve(
    program,
    ['-d', '-d', `pty,rawer,link=${path}`, 'pipe'],
    'starting data transfer',
  );
  return { ...server, device: { path } };
}

export function logFiles() {
  const folder = tempFolder();
  const files = { json: join(folder, 'log.ndjson'), text: join(folder, 'log.txt') };
  return { ...files, device: { platformData: files } };
}
