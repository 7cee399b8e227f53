import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { Sysfs } from '../../src/sysfs/api.ts';
import { exportSysfs } from '../../src/sysfs/export.ts';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { needsTool, sharedData } from '../support/needs.ts';

const nic = `export default {
  name: 'nic', bus: 'pci', idTable: [{ vendor: 0x8086, device: 0x1229 }],
  attributes: { debug: { show: () => '1\\n' }, broken: { show() { throw new Error('no reading'); } } },
};`;
const board = (slot: string) => `
  drivers: [./nic.mjs]
  devices:
    - { bus: pci, name: '0000:00:${slot}.0', vendor: 0x8086, device: 0x1229, class: 0x020000, revision: 0x08 }
    - { bus: pci, name: '0000:00:1f.0', vendor: 0x1234, device: 0x11e8, class: 0x00ff00 }`;

const exportFrom = (cwd: string) => drivercore(['run', '--once', 'board.yaml', '--export', 'sys'], { cwd });
const lspci = (folder: string, ...flags: string[]) =>
  execFileSync('lspci', ['-A', 'linux-sysfs', '-O', `sysfs.path=${folder}/sys/bus/pci`, ...flags], {
    encoding: 'utf8',
    stdio: 'pipe',
  });

test('lspci lists the exported devices and their drivers', async (context) => {
  needsTool(context, 'lspci');
  const folder = tempFolder({ 'nic.mjs': nic, 'board.yaml': board('03') });
  await exportFrom(folder);
  expect(lspci(folder, '-nk')).toMatch(
    /^00:03\.0 0200: 8086:1229 \(rev 08\)\n\tKernel driver in use: nic\n(\tKernel modules.*\n)?00:1f\.0 00ff: 1234:11e8\n/,
  );
  expect(lspci(folder, '-nvv')).toContain('Kernel driver in use: nic');
});

test("lspci reads in a real machine's export what it read in its dump", { tags: 'slow' }, async (context) => {
  needsTool(context, 'lspci');
  const dumps = sharedData(context, 'lspci');
  for (const name of readdirSync(dumps).filter((file) => file.endsWith('.lspci'))) {
    const file = join(dumps, name);
    const folder = tempFolder({ 'board.yaml': JSON.stringify({ sources: [{ type: 'lspci', file }] }) });
    await exportFrom(folder);
    expect(lspci(folder, '-Dnmm'), name).toBe(readFileSync(file.replace(/lspci$/, 'nmm'), 'utf8'));
  }
});

test('an export replaces an earlier one, and a failing attribute does not stop it', {
  tags: 'slow',
}, async () => {
  const folder = tempFolder({ 'nic.mjs': nic, 'board.yaml': board('03') });
  await exportFrom(folder);
  writeFileSync(join(folder, 'board.yaml'), board('04'));
  const { code, stderr } = await exportFrom(folder);
  expect(code).toBe(0);
  expect(stderr).toMatch(/export of \/bus\/pci\/drivers\/nic\/broken: .*no reading/);
  const pci = join(folder, 'sys/bus/pci');
  expect(readdirSync(join(pci, 'devices'))).toEqual(['0000:00:04.0', '0000:00:1f.0']);
  expect(realpathSync(join(pci, 'devices/0000:00:04.0/driver'))).toBe(join(pci, 'drivers/nic'));
  expect(readFileSync(join(pci, 'drivers/nic/debug'), 'utf8')).toBe('1\n');
});

test('a folder that it did not make is left alone', async () => {
  const folder = tempFolder({ 'board.yaml': 'devices: []', 'sys/bus/mine': 'precious' });
  expect((await exportFrom(folder)).code).toBe(2);
  expect(readdirSync(join(folder, 'sys'), { recursive: true })).toEqual(['bus', 'bus/mine']);
});

test('no name or link leaves the folder, whatever the tree holds', async () => {
  const links: Record<string, string> = { '/up': '../x', '/absolute': '/x', '/winding': 'ok/../../x' };
  const tree: Sysfs = {
    list: async () => ['../x', '..', 'a/b', 'up', 'absolute', 'winding', 'ok'],
    lstat: async (path) => ({ type: path in links ? 'link' : 'file', mode: 0o444 }),
    readlink: async (path) => links[path] ?? '',
    readBytes: async () => Buffer.from('text'),
    read: async () => 'text',
    write: async () => {},
  };
  const folder = tempFolder();
  expect(await exportSysfs(tree, join(folder, 'sys'))).toHaveLength(6);
  expect(readdirSync(join(folder, 'sys'))).toEqual(['.drivercore-export', 'ok']);
  expect(existsSync(join(folder, 'x'))).toBe(false);
});
