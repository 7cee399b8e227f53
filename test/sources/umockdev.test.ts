import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { devicesOfRecording, readRecording } from '../../src/sources/umockdev/index.ts';
import { damaged, expectPlacedRefusal, savings } from '../input/savings.ts';
import { tempFolder } from '../support/files.ts';
import { sharedData } from '../support/needs.ts';
import { newCore } from './samples.ts';

const HOST = '/devices/pci0000:00/0000:00:14.0';
const RECORDING = String.raw`P: ${HOST}/1-2/1-2:1.0/ttyUSB0/tty/ttyUSB0
N: ttyUSB0
E: ID_VENDOR_ENC=Acme
E: SUBSYSTEM=tty

P: ${HOST}/1-2/1-2:1.0/ttyUSB0
E: SUBSYSTEM=usb-serial

P: ${HOST}/1-2/1-2:1.0
E: INTERFACE=255/16/1
E: SUBSYSTEM=usb
L: driver=../../../../bus/usb/drivers/acme

P: ${HOST}/1-2
N: bus/usb/001/002=1201
E: PRODUCT=403/6001/600
E: SUBSYSTEM=usb
H: descriptors=12010002
A: product=Z\303\244hler \"2\"\n

P: ${HOST}
E: SUBSYSTEM=pci
A: class=0x0c0330\n
A: device=0x9ded\n
A: power/control=auto\n
A: vendor=0x8086\n

`;

async function load(file: string) {
  const core = await newCore();
  await core.addSource({ type: 'umockdev', file });
  return core;
}

test('loads the hierarchy, IDs, nodes and attributes', async () => {
  const core = await load(join(tempFolder({ recording: RECORDING }), 'recording'));
  expect(core.devices.map((it) => [it.name, it.bus, it.parent?.name, it.modalias, it.devnode])).toEqual([
    ['0000:00:14.0', 'pci', undefined, 'pci:v00008086d00009DEDsv00000000sd00000000bc0Csc03i30', null],
    ['1-2', 'usb', '0000:00:14.0', null, '/dev/bus/usb/001/002'],
    ['1-2:1.0', 'usb', '1-2', 'usb:v0403p6001d0600dc00dsc00dp00icFFisc10ip01in00', null],
    ['ttyUSB0', null, '1-2:1.0', null, null],
    ['ttyUSB0', 'tty', 'ttyUSB0', 'tty:v0403p6001:/dev/ttyUSB0', '/dev/ttyUSB0'],
  ]);
  expect(await core.sysfs.read(`${HOST}/1-2/product`)).toBe('Zähler "2"\n');
  expect(await core.sysfs.read(`${HOST}/power/control`)).toBe('auto\n');
  expect(await core.sysfs.list(`${HOST}/1-2/1-2:1.0`)).not.toContain('driver');
});

test('takes IDs from the modalias where there is nothing else', () => {
  const text =
    'P: /devices/a\nE: SUBSYSTEM=pci\nE: MODALIAS=pci:v000010ECd00008168sv00001043sd00008367bc02sc80i01\n';
  expect(devicesOfRecording(text, 'f')).toMatchObject([
    { vendor: 0x10ec, subdevice: 0x8367, class: 0x028001 },
  ]);
});

test.for(Object.entries(savings))('reads a recording with %s', async ([, saved]) => {
  const file = join(tempFolder({ recording: saved(RECORDING) }), 'recording');
  expect(await readRecording(file)).toEqual(devicesOfRecording(RECORDING, 'f'));
});

const cutAfter = (text: string) => RECORDING.slice(0, RECORDING.indexOf(text) + text.length);

test.for<[string, string | RegExp]>([
  ['', 'f:1: no device in this file'],
  [cutAfter('ENC=Ac'), /^f:3: .*truncated/],
  [cutAfter('descriptors=120'), /^f:18: .*truncated/],
  [cutAfter('descriptors=1201'), /^f:18: .*truncated/],
  [cutAfter('A: prod'), /^f:19: .*truncated/],
  [cutAfter('hler \\'), /^f:19: .*truncated/],
  [cutAfter('vendor=0x80'), /^f:26: .*truncated/],
  ['P: /devices/../etc\nE: SUBSYSTEM=x\n', 'f:1: expected a path under /devices/'],
  ['P: /devices/a\nA: ../b=1\n', "f:2: '../b' is not a plain relative path"],
  [
    RECORDING.replace('0x9ded', 'what'),
    "f:21: pci device '0000:00:14.0': device holds 'what', which is no ID",
  ],
])('refuses a bad recording: %#', ([text, message]) => {
  expect(() => devicesOfRecording(text, 'f')).toThrow(message);
});

test('a damaged recording is read, or refused with its line', () => {
  const placed = fc.property(damaged(RECORDING, ['\\', '=', '\nP: /devices/', '/..', '\nH: a=']), (text) => {
    try {
      expect(devicesOfRecording(text, 'f').length).toBeGreaterThan(0);
    } catch (error) {
      expectPlacedRefusal(error, 'f');
    }
  });
  fc.assert(placed, { seed: 1, numRuns: 1000 });
});

test('real recordings load whole, with the modaliases that Linux gave', async (context) => {
  const folder = sharedData(context, 'umockdev');
  const names = readdirSync(folder).filter((name) => name.endsWith('.umockdev'));
  expect(names).not.toEqual([]);
  for (const name of names) {
    const text = readFileSync(join(folder, name), 'utf8');
    const recorded = text
      .trim()
      .split('\n\n')
      .map((lines) => ({
        path: /^P: (.*)/.exec(lines)?.[1],
        subsystem: /^E: SUBSYSTEM=(.*)/m.exec(lines)?.[1],
        modalias: /^E: MODALIAS=(.*)/m.exec(lines)?.[1] ?? null,
      }))
      .reverse();
    // Without them, a PCI or USB modalias can only have been computed.
    const stripped = text.replace(/^(E: MODALIAS|A: modalias)=(pci|usb):.*\n/gm, '');
    const { devices } = await load(join(tempFolder({ [name]: stripped }), name));
    expect(devices.map(({ path, subsystem, modalias }) => ({ path, subsystem, modalias }))).toEqual(recorded);
    expect(devices.map(({ parent }) => parent)).toEqual([null, ...devices.slice(0, -1)]);
  }
});
