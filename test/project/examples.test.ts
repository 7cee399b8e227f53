import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { drivercore } from '../support/cli.ts';
import { projectPath } from '../support/files.ts';
import { needsTool } from '../support/needs.ts';

async function bindings(board: string) {
  const { code, stdout, stderr } = await drivercore([
    'run',
    '--once',
    '--json',
    projectPath(`examples/${board}`),
  ]);
  expect(code, stderr).toBe(0);
  const devices: { name: string; driver: string | null }[] = JSON.parse(stdout).devices;
  return { stderr, drivers: Object.fromEntries(devices.map(({ name, driver }) => [name, driver])) };
}

test('on the board of `npm start`, one driver crashes and the rest bind', async () => {
  const { drivers, stderr } = await bindings('board.yaml');
  expect(drivers).toEqual({
    '0000:00:03.0': 'eepro100',
    '0000:00:04.0': 'eepro100',
    'i2c.0': 'i2c-ocores',
    'i2c.0-0048': 'lm75',
    'thermo.0': 'thermo',
    'flaky.0': null,
  });
  expect(stderr).toMatch(/exception fault in probe of flaky\.0.*examples\/flaky\.ts:9/s);
});

test('the I2C board binds both thermometers', async () => {
  expect((await bindings('i2c.yaml')).drivers).toMatchObject({ 'i2c.0-0048': 'lm75', 'i2c.0-0049': 'lm75' });
});

for (const kind of ['simulated', 'QEMU']) {
  const tags = kind === 'QEMU' ? ['slow'] : [];
  test(`frames cross in each part of the demonstration: ${kind}`, { tags }, async (context) => {
    if (kind === 'QEMU') needsTool(context, 'qemu-system-x86_64');
    const args = [projectPath('dist/examples/frames.js'), ...(kind === 'QEMU' ? ['--qemu'] : [])];
    const { stdout } = await promisify(execFile)(process.execPath, args);
    expect(stdout).toContain(kind);
    expect(stdout.match(/200 frames crossed intact/g)).toHaveLength(4);
    expect(stdout).toContain('eepro100 is running; restarts: 1');
  });
}
