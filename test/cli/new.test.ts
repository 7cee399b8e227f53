import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { drivercore } from '../support/cli.ts';
import { projectPath, tempFolder } from '../support/files.ts';
import { linkedProject, shell } from '../support/project.ts';

test.for(['platform', 'pci', 'usb', 'tty'])(
  'a new %s driver runs, type-checks, and passes its tests and the crash tester',
  { tags: 'slow', timeout: 280_000 },
  async (bus) => {
    const folder = linkedProject();
    const advice = await shell(folder, `drivercore new my-led --bus ${bus}`);
    const tree = JSON.parse(await shell(folder, 'drivercore run my-led/board.yaml --once --json'));
    expect(tree.devices).toMatchObject([{ bus, driver: 'my-led' }]);
    expect(advice).toContain(`ctl call ${tree.devices[0].name} toggle`);
    expect(await shell(folder, 'cd my-led && tsc && vitest run')).toContain('3 passed');
  },
);

test('where drivercore is not installed, the package links to the running copy', async () => {
  const cwd = tempFolder();
  expect((await drivercore(['new', 'drivers/8139too'], { cwd })).code).toBe(0);
  const { devDependencies } = JSON.parse(readFileSync(join(cwd, 'drivers/8139too/package.json'), 'utf8'));
  expect(`${devDependencies.drivercore}/`).toBe(`file:${projectPath('')}`);
  const { stdout } = await drivercore(['run', '--once', 'drivers/8139too/board.yaml'], { cwd });
  expect(stdout).toContain('1 device, 1 bound');
});

test.for([
  [['taken'], 'already exists'],
  [['taken/notes'], 'already exists'],
  [['taken/notes/led'], 'cannot write'],
  [["it's"], 'cannot name a driver'],
  [[''], 'cannot name a driver'],
  [['led', '--bus', 'isa'], 'pci, usb, platform, tty'],
] as const)('new %j exits 2 and writes nothing', async ([args, message]) => {
  const cwd = tempFolder({ 'taken/notes': 'mine' });
  const { code, stderr } = await drivercore(['new', ...args], { cwd });
  expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining(message) });
  expect(readdirSync(cwd, { recursive: true })).toEqual(['taken', 'taken/notes']);
});
