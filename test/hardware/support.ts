import { type Core, createCore, type Device, type LogRecord } from 'drivercore';
import { describe, onTestFinished, type TestContext, type TestOptions } from 'vitest';
import { projectPath } from '../support/files.ts';
import { needsTool } from '../support/needs.ts';

export type BackEnd = 'simulated' | 'qemu';

/** The same tests for both back ends; `%s` in `title` stands for which. */
export function onEachBackEnd(title: string, options: TestOptions, tests: (type: BackEnd) => void): void {
  describe(title.replace('%s', 'simulated'), options, () => tests('simulated'));
  describe(title.replace('%s', 'qemu'), { ...options, tags: 'slow' }, () => tests('qemu'));
}

export const fixture = (name: string) => projectPath(`test/hardware/fixtures/${name}`);

/** A core that is closed when the test ends, and all that it logs. */
export async function testCore(): Promise<{ core: Core; logs: LogRecord[] }> {
  const core = await createCore();
  const logs: LogRecord[] = [];
  core.on('log', (record) => logs.push(record));
  onTestFinished(() => core.close());
  return { core, logs };
}

export async function machineWith(context: TestContext, type: BackEnd, devices: string[]) {
  if (type === 'qemu') needsTool(context, 'qemu-system-x86_64');
  const { core, logs } = await testCore();
  const source = await core.addSource({ type, devices });
  // SAFETY: a test uses no more devices than it asked for.
  return { core, logs, source, devices: source.devices as [Device, Device] };
}

export function nextLog(core: Core, pattern: RegExp): Promise<LogRecord> {
  return new Promise((resolve) =>
    core.on('log', (record) => pattern.test(record.message) && resolve(record)),
  );
}

export function nextEvent<Data>(device: Device, event: string): Promise<Data> {
  return new Promise((resolve) => device.on<Data>(event, resolve));
}
