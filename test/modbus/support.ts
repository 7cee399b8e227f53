import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { onTestFinished, type TestContext } from 'vitest';
import type { Core, Device } from '../../src/index.ts';
import { newCore } from '../sources/samples.ts';
import { projectPath, tempFolder } from '../support/files.ts';
import { needs, needsTool } from '../support/needs.ts';

export const DRIVER = 'drivercore/drivers/modbus-rtu';
const PARAMS = { unit: 7, intervalMs: 20, replyMs: 20_000, registers: [{ name: 'first', address: 0 }] };

function said(stream: Readable, words: string): Promise<void> {
  let text = '';
  return new Promise((resolve) => stream.on('data', (chunk) => (text += chunk).includes(words) && resolve()));
}

export interface Wire {
  toUnit(bytes: Buffer): void;
  toDriver(bytes: Buffer): void;
  onRequest(bytes: Buffer): unknown;
  onReply(bytes: Buffer): void;
}

/** libmodbus's server at the far end of a pair of pseudo-terminals. */
export function instrument(context: TestContext) {
  needsTool(context, 'socat');
  needsTool(context, 'cc');
  needs(context, 'libmodbus-dev', existsSync('/usr/include/modbus/modbus.h'));
  const folder = tempFolder();
  const [server, path, far] = [join(folder, 'server'), join(folder, 'port'), join(folder, 'far')];
  execFileSync('cc', [projectPath('test/modbus/server.c'), '-o', server, '-lmodbus']);
  const children: { child: ChildProcess; exited: Promise<unknown> }[] = [];
  const start = (command: string, ...args: string[]) => {
    const child = spawn(command, args);
    children.push({ child, exited: once(child, 'exit') });
    return child;
  };
  const unplug = async () => {
    rmSync(path, { force: true });
    for (const { child, exited } of children.splice(0)) {
      child.kill();
      await exited;
    }
  };
  onTestFinished(unplug);
  return {
    path,
    unplug,
    async plug({ powered = true } = {}) {
      // The port appears last, so that no request is sent before the server listens.
      const near = join(folder, 'near');
      const socat = start('socat', '-d', '-d', `pty,rawer,link=${near}`, `pty,rawer,link=${far}`);
      await said(socat.stderr, 'starting data transfer');
      if (powered) await said(start(server, far).stdout, 'listening');
      symlinkSync(near, path);
    },
    /** As `plug`, with a wire between the two ends that the test can tamper with. */
    async plugThroughWire(): Promise<Wire> {
      const end = async (link: string) => {
        const socat = start('socat', '-d', '-d', `pty,rawer,link=${link}`, '-');
        socat.stdin.on('error', () => {});
        await said(socat.stderr, 'starting data transfer');
        return socat;
      };
      const [adapter, unit] = await Promise.all([end(path), end(far)]);
      await said(start(server, far).stdout, 'listening');
      const wire: Wire = {
        toUnit: (bytes) => void unit.stdin.write(bytes),
        toDriver: (bytes) => void adapter.stdin.write(bytes),
        onRequest: (bytes) => wire.toUnit(bytes),
        onReply: (bytes) => wire.toDriver(bytes),
      };
      adapter.stdout.on('data', (bytes: Buffer) => wire.onRequest(bytes));
      unit.stdout.on('data', (bytes: Buffer) => wire.onReply(bytes));
      return wire;
    },
  };
}

export function next<Data>(device: Device, event: string): Promise<Data> {
  return new Promise((resolve) => device.on(event, resolve));
}

export async function start(params: object, module = DRIVER) {
  const core = await newCore();
  const driver = await core.loadDriver(module, { params: { ...PARAMS, ...params }, timeoutMs: 30_000 });
  return { core, driver };
}

export async function addPort(core: Core, path: string, name = 'meter') {
  const device = await core.addDevice({ bus: 'tty', name, path });
  await core.settle();
  return device;
}
