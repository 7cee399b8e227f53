import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bringUp, readBoard } from '../../src/board/index.ts';
import { dumpOf, newCore } from '../sources/samples.ts';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';

const driver = (name: string, rest = '') => `export default { name: '${name}', bus: 'platform', ${rest} };`;

async function boardOf(text: string, files: Record<string, string>) {
  const file = join(tempFolder({ 'board.yaml': text, ...files }), 'board.yaml');
  return { file, board: await readBoard(file) };
}

test('a driver that fails to load is reported at its place, and the others come up', async () => {
  const { file, board } = await boardOf(
    'drivers:\n  - ./none.js\n  - ./throws.js\n  - ./good.js\n  - ./twin.js\ndevices: [{ bus: platform, name: good }]',
    { 'throws.js': "throw new Error('no licence')", 'good.js': driver('good'), 'twin.js': driver('good') },
  );
  const core = await newCore();
  const { failures } = await bringUp(core, board);
  await core.settle();
  expect(failures.map(({ message }) => message.replace(file, ''))).toEqual([
    expect.stringMatching(/^:2:5: .*none\.js/),
    expect.stringMatching(/^:3:5: .*no licence/s),
    expect.stringMatching(/^:5:5: .*'good'/),
  ]);
  expect(core.device('good').driver?.name).toBe('good');

  const { code, stdout } = await drivercore(['run', '--once', '--json', file]);
  expect(code).toBe(1);
  expect(JSON.parse(stdout).devices).toMatchObject([{ name: 'good', driver: 'good' }]);
});

test('a device that the core refuses leaves nothing registered and no driver started', async () => {
  const { file, board } = await boardOf(
    `drivers: [./a.js]
sources: [{ type: lspci, file: dump }]
devices:
  - { bus: platform, name: a }
  - { bus: platform, name: '..' }`,
    { 'a.js': driver('a'), dump: dumpOf({ address: '00:03.0' }) },
  );
  const core = await newCore();
  await expect(bringUp(core, board)).rejects.toThrow(`${file}:5:5: device '..'`);
  expect([core.devices, core.drivers]).toEqual([[], []]);
});

test('a consumer probes after its supplier, whatever the order of the board', async () => {
  const { board } = await boardOf(
    `drivers: [./uart.js, ./clock.js]
devices:
  - { bus: platform, name: uart, suppliers: clock }
  - { bus: platform, name: clock }`,
    { 'uart.js': driver('uart'), 'clock.js': driver('clock') },
  );
  const core = await newCore();
  const bound: unknown[] = [];
  core.on('uevent', ({ ACTION, DRIVER }) => ACTION === 'bind' && bound.push(DRIVER));
  await bringUp(core, board);
  await core.settle();
  expect(bound).toEqual(['clock', 'uart']);
});

test('autoload starts only the drivers that a device needs', async () => {
  const { board } = await boardOf('autoload: drivers\ndevices: [{ bus: platform, name: a.0 }]', {
    'drivers/a.js': driver('a'),
    'drivers/b.js': driver('b'),
  });
  const core = await newCore();
  expect(await bringUp(core, board)).toEqual({ failures: [] });
  await core.settle();
  expect(core.drivers.map(({ name, devices }) => [name, devices.length])).toEqual([['a', 1]]);
});

test('the command refuses a bad board with one message and exit code 2', async () => {
  const cwd = tempFolder({ 'board.yaml': 'divers: []\n' });
  const { code, stdout, stderr } = await drivercore(['run', '--once', '--json', 'board.yaml'], { cwd });
  expect([code, stdout]).toEqual([2, '']);
  expect(stderr).toMatch(/^[^\n]*board\.yaml:1:1: unknown key 'divers'; did you mean 'drivers'\?\n$/);
});
