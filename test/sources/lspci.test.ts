import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { devicesOfDump, readDump } from '../../src/sources/lspci/index.ts';
import { damaged, expectPlacedRefusal, savings } from '../input/savings.ts';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { sharedData } from '../support/needs.ts';
import { dumpOf, newCore } from './samples.ts';

const bridgeTo = (bus: number, type = 1) => ({ 0x0a: [4, 6], 0x0e: [0x80 | type], 0x19: [bus] });
const TREE = dumpOf(
  { address: '03:00.0' },
  { address: '00:1c.0', bytes: bridgeTo(2) },
  { address: '02:01.0', bytes: bridgeTo(3, 2) },
  { address: '00:1d.0', bytes: bridgeTo(0) },
  { address: '10000:02:00.0' },
);
const ONE = dumpOf({ address: '00:03.0' });

test('bridges become parents, within their domain', async () => {
  const core = await newCore();
  await core.addSource({ type: 'lspci', file: join(tempFolder({ dump: TREE }), 'dump') });
  expect(core.devices.map(({ path, parent }) => [path, parent?.name])).toEqual([
    ['/devices/pci0000:00/0000:00:1c.0', undefined],
    ['/devices/pci0000:00/0000:00:1d.0', undefined],
    ['/devices/pci0000:00/0000:00:1c.0/0000:02:01.0', '0000:00:1c.0'],
    ['/devices/pci0000:00/0000:00:1c.0/0000:02:01.0/0000:03:00.0', '0000:02:01.0'],
    ['/devices/pci10000:02/10000:02:00.0', undefined],
  ]);
});

test('finds subsystem IDs where each type of header keeps them', () => {
  const ids = [0xaa, 0x17, 0x38, 0x22];
  const capabilities = { ...bridgeTo(1), 0x06: [0x10], 0x34: [0x40] };
  const text = dumpOf(
    { address: '00:01.0', bytes: { 0x2c: ids } },
    {
      address: '00:02.0',
      size: 256,
      bytes: { ...capabilities, 0x40: [1, 0x50], 0x50: [0x0d, 0, 0, 0, ...ids] },
    },
    { address: '00:03.0', size: 128, bytes: { ...bridgeTo(2, 2), 0x40: ids } },
    { address: '00:04.0', size: 256, bytes: { ...capabilities, 0x2c: ids, 0x40: [1, 0x40] } },
    { address: '00:05.0', bytes: capabilities },
  );
  const found = { subvendor: 0x17aa, subdevice: 0x2238 };
  const none = { subvendor: 0, subdevice: 0 };
  expect(devicesOfDump(text, 'f')).toMatchObject([found, found, found, none, none]);
});

test('reads BARs, with the sizes that -vv prints, and the interrupt', () => {
  const bytes = { 0x10: [0x0c, 0, 0x20, 0x01, 0x40, 0, 0, 0, 0x01, 0xc0], 0x3c: [11, 1] };
  const prose =
    '\tRegion 0: Memory at 4001200000 [size=32K]\n\tECC: on\n\t\tRegion 2: of a virtual function [size=4K]\n';
  expect(devicesOfDump(dumpOf({ address: '00:03.0', bytes, prose }), 'f')[0]?.resources).toEqual([
    { type: 'mem', index: 0, start: 0x40_0120_0000, end: 0x40_0120_7fff },
    { type: 'io', index: 2, start: 0xc000 },
    { type: 'irq', start: 11 },
  ]);
});

test.for(
  Object.entries({
    ...savings,
    colours: (text: string) => text.replace(/^\S+/gm, '\x1b[01;31m$&\x1b[m'),
    'indented as a whole': (text: string) => text.replace(/^/gm, '    '),
    'a name in Latin-1': (text: string) => Buffer.from(text.replace('Acme', 'M\xfcller'), 'latin1'),
  }),
)('reads a dump with %s', async ([, saved]) => {
  expect(await readDump(join(tempFolder({ dump: saved(TREE) }), 'dump'))).toEqual(devicesOfDump(TREE, 'f'));
});

test.for<[string, string]>([
  ['', "f:1: no PCI function in this file; save the output of 'lspci -x'"],
  ['00:03.0 Ethernet controller\n', 'f:1: 0000:00:03.0 has no configuration bytes'],
  [ONE.slice(0, -8), 'f:5: 0000:00:03.0 stops after 62 bytes; the dump is truncated'],
  [ONE.replace(' 29', ' 2g'), "f:2: expected a byte as two hexadecimal digits, not '2g'"],
  [ONE.replace(' 29', ''), 'f:2: only 15 bytes'],
  [ONE.replace(/^20:.*\n/m, ''), "f:1: 0000:00:03.0 lacks the line '20:'"],
  ['\n'.repeat(2_000_000), 'f:2000001: past the limit of 2000000 lines'],
  ['0'.repeat(2_000_001), 'f:1: longer than the limit of 2000000 characters'],
  [ONE + ONE, 'f:7: 0000:00:03.0 is already on line 1'],
  [ONE + ONE.replace('00:03.0', '00:03,1'), 'f:8: 0000:00:03.0 already has bytes at this offset'],
])('refuses a bad dump: %#', ([text, message]) => {
  expect(() => devicesOfDump(text, 'f')).toThrow(message);
});

test('any configuration space gives a device that the core takes', async () => {
  const core = await newCore();
  const taken = fc.asyncProperty(fc.uint8Array({ minLength: 256, maxLength: 256 }), async (config) => {
    const specs = devicesOfDump(dumpOf({ address: '00:03.0', size: 256, bytes: { 0: [...config] } }), 'f');
    const [device] = await core.addDevices(specs);
    expect(device?.ids.device).toBe(Buffer.from(config).readUInt16LE(2));
    await device?.remove();
  });
  await fc.assert(taken, { seed: 1, numRuns: 200 });
});

test('a damaged dump is read, or refused with its line', () => {
  const placed = fc.property(damaged(TREE, ['ff0: ', ' 00', '00:00.0 ', '\t']), (text) => {
    try {
      expect(devicesOfDump(text, 'f').length).toBeGreaterThan(0);
    } catch (error) {
      expectPlacedRefusal(error, 'f');
    }
  });
  fc.assert(placed, { seed: 1, numRuns: 1000 });
});

/** What the command should say of a line of `lspci -D -nmm`. */
function expectedOf(line: string) {
  const [kind = '', vendor = '', device = '', subvendor, subdevice] = [...line.matchAll(/"(\w*)"/g)].map(
    (m) => m[1],
  );
  // lspci hides a subsystem whose vendor is 0000 or ffff.
  const subsystem = subvendor ? `sv0000${subvendor}sd0000${subdevice}` : 'sv0000(0000|ffff)sd0000\\w{4}';
  const classes = `bc${kind.slice(0, 2)}sc${kind.slice(2)}i${/ -p(\w\w)/.exec(line)?.[1] ?? '00'}`;
  return {
    name: line.split(' ')[0],
    modalias: expect.stringMatching(
      new RegExp(`^pci:v0000${vendor}d0000${device}${subsystem}${classes}$`, 'i'),
    ),
    driver:
      kind === '0604'
        ? 'by-class'
        : vendor === '8086' || (vendor === '1af4' && device === '1000')
          ? 'by-id'
          : null,
  };
}

test("real machines' dumps show what lspci reads, and bind by ID and by class", {
  tags: 'slow',
}, async (context) => {
  const folder = sharedData(context, 'lspci');
  const dumps = readdirSync(folder).filter((name) => name.endsWith('.lspci'));
  expect(dumps).not.toEqual([]);
  for (const dump of dumps) {
    const file = join(folder, dump);
    const cwd = tempFolder({
      'class.js':
        "export default { name: 'by-class', bus: 'pci', idTable: [{ class: 0x060400, classMask: 0xffff00 }] }",
      'id.js':
        "export default { name: 'by-id', bus: 'pci', idTable: [{ vendor: 0x8086 }, { vendor: 0x1af4, device: 0x1000 }] }",
      'board.json': JSON.stringify({
        drivers: ['./class.js', './id.js'],
        sources: [{ type: 'lspci', file }],
      }),
    });
    const { code, stdout, stderr } = await drivercore(['run', '--once', '--json', 'board.json'], { cwd });
    expect(code, stderr).toBe(0);
    const devices: { name: string }[] = JSON.parse(stdout).devices;
    const lines = readFileSync(file.replace(/lspci$/, 'nmm'), 'utf8')
      .trim()
      .split('\n');
    expect(
      devices.sort((a, b) => (a.name < b.name ? -1 : 1)),
      dump,
    ).toMatchObject(lines.map(expectedOf));
  }
});
