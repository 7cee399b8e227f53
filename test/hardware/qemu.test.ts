import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { drivercore } from '../support/cli.ts';
import { projectPath, tempFolder } from '../support/files.ts';
import { needs, needsTool } from '../support/needs.ts';
import { fixture, machineWith, nextLog, testCore } from './support.ts';

const QEMU = 'qemu-system-x86_64';

/** One that has exited and waits only to be reaped does not count. */
function isRunning(pid: number): boolean {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

function childrenOf(pid: number | undefined): number[] {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);
}

test('the simulated models have the IDs and resources of those in QEMU', async (context) => {
  const models = ['i82559er', 'i82557b', 'edu,addr=1f'];
  const describe = async (type: 'qemu' | 'simulated') => {
    const { devices } = await machineWith(context, type, models);
    return devices.map(({ name, ids, resources }) => ({ name, ids, resources }));
  };
  expect(await describe('qemu')).toEqual(await describe('simulated'));
});

test('other models are enumerated, with 64-bit and I/O BARs', async (context) => {
  const { core, devices } = await machineWith(context, 'qemu', ['nvme,serial=x', 'pci-serial']);
  await core.loadDriver(fixture('prober.ts'));
  await core.settle();
  const [nvme, serial] = devices;
  expect(nvme.modalias).toMatch(/^pci:v00001B36d00000010.*bc01sc08i02$/);
  expect(await nvme.call('run', [[0, 'read16', 10]])).toEqual([1]); // The major version.
  expect(serial.resources[0]).toMatchObject({ type: 'io', index: 0 });
  const scratch = [
    [0, 'write8', 7, 0x5a],
    [0, 'read8', 7],
  ];
  expect(await serial.call('run', scratch)).toEqual([undefined, 0x5a]);
});

test('a device that cannot be added is refused with the reason, and takes no slot', async (context) => {
  const { core, source } = await machineWith(context, 'qemu', ['edu']);
  for (const [device, reason] of [
    ['i82559x', /no PCI device 'i82559x'; did you mean 'i82559.*-device help/],
    ['virtio-rng', /did you mean 'virtio-rng-pci'/],
    ['usb-kbd', /no PCI device 'usb-kbd'/],
    ['i82559er,mack=1', /no option 'mack'; did you mean 'mac'/],
    ['i82559er,mac=52:54', /mac must be six bytes/],
    ['i82559er,netdev=outside', /leave out 'netdev'/],
    ['i82559er,rombar=many', /cannot add 'i82559er'.*rombar/],
    ['nvme', /cannot add 'nvme'.*serial/],
    ['edu,addr=3', /addr=3 is taken/],
    ['edu,addr=1', /addr must be a slot/],
    ['edu,dma_mask=1\nquit', /must be KEY=VALUE/],
  ] as const) {
    await expect(source.plug(device)).rejects.toThrow(reason);
  }
  expect((await source.plug('i82559er')).name).toBe('0000:00:04.0');
  await expect(core.addSource({ type: 'qemu', devices: ['edu', 'nope'] })).rejects.toThrow(/'nope'/);
  expect(core.devices).toHaveLength(2);
});

test('a slot can be plugged and unplugged over and over', async (context) => {
  const { source, logs } = await machineWith(context, 'qemu', []);
  for (let round = 0; round < 30; round++) {
    const device = await source.plug(round % 2 ? 'i82559er' : 'edu');
    expect([device.name, device.ids.vendor]).toEqual(['0000:00:03.0', round % 2 ? 0x8086 : 0x1234]);
    await source.unplug(device, { surprise: round % 3 === 0 });
  }
  expect(logs).toEqual([]);
});

test("QEMU's death is the removal of its devices, and says why", async (context) => {
  const { core, source, devices } = await machineWith(context, 'qemu', ['edu', 'edu']);
  const driver = await core.loadDriver(fixture('prober.ts'));
  await core.settle();
  const died = nextLog(core, /QEMU/);
  const outsideItsMemory = [
    [0, 'write32', 0x90, 8],
    [0, 'write32', 0x98, 1],
  ];
  await devices[0].call('run', outsideItsMemory).catch(() => {});
  expect(await died).toMatchObject({ level: 'error', message: expect.stringMatching(/SIGABRT.*DMA range/) });
  await core.settle();
  expect([core.devices, driver.state]).toEqual([[], 'running']);
  await expect(source.plug('edu')).rejects.toMatchObject({ code: 'ENODEV' });
});

test('a QEMU that stops answering is ended, and reads give all ones', async (context) => {
  needsTool(context, QEMU);
  const { core } = await testCore();
  await core.loadDriver(fixture('prober.ts'), { timeoutMs: 30_000 });
  const source = await core.addSource({ type: 'qemu', devices: ['edu'], timeoutMs: 3000 });
  await core.settle();
  const died = nextLog(core, /QEMU gave no answer for 3000 ms/);
  process.kill(source.pid, 'SIGSTOP');
  expect(await source.devices[0]?.call('run', [[0, 'read32', 0]])).toEqual([0xffff_ffff]);
  await died;
  await core.settle();
  expect(core.devices).toEqual([]);
});

test.for(['closes', 'is killed'])('no process or file is left when the host %s', async (how, context) => {
  needsTool(context, QEMU);
  needs(context, "Linux's /proc", process.platform === 'linux');
  const script = `
    import { createCore } from '${pathToFileURL(projectPath('dist/src/index.js')).href}';
    const core = await createCore();
    console.log((await core.addSource({ type: 'qemu', devices: ['i82559er'] })).pid);
    process.stdin.resume().on('end', () => core.close());`;
  const folder = tempFolder();
  const host = spawn(process.execPath, ['--input-type=module', '-e', script], {
    env: { ...process.env, TMPDIR: folder },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void host.kill('SIGKILL'));
  const [qemu] = await once(createInterface(host.stdout), 'line');
  const children = childrenOf(host.pid);
  expect(children.filter(isRunning)).toContain(Number(qemu));
  if (how === 'closes') host.stdin.end();
  else host.kill('SIGKILL');
  expect(await once(host, 'exit')).toEqual(how === 'closes' ? [0, null] : [null, 'SIGKILL']);
  await vi.waitFor(() => expect(children.filter(isRunning)).toEqual([]), { timeout: 20_000 });
  expect(readdirSync(folder)).toEqual([]);
});

test('without QEMU, the message says what to install', async () => {
  const cwd = tempFolder({ 'board.yaml': 'sources: [{ type: qemu, devices: [edu] }]\n' });
  const { code, stderr } = await drivercore(['run', '--once', 'board.yaml'], { cwd, env: { PATH: cwd } });
  expect(stderr).toMatch(/board.yaml:1.*not on PATH.*apt install qemu-system-x86.*'simulated'/);
  expect(code).toBe(2);
});
