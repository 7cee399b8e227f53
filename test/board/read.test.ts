import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { messageOf } from '../../src/base/errors.ts';
import { readBoard } from '../../src/board/index.ts';
import { damaged, expectPlacedRefusal, savings } from '../input/savings.ts';
import { dumpOf } from '../sources/samples.ts';
import { projectPath, tempFolder } from '../support/files.ts';

const BOARD = `drivers:
  - ./thermo.ts
  - { module: some-package, isolation: process, params: { unit: °C } }
devices:
  - { bus: platform, name: thermo.0, parent: 00:03.0, compatible: ['acme,thermo'] }
  - bus: pci
    name: 00:03.0
    vendor: 0x8086
    device: 0x1229
`;

function save(content: string | Uint8Array, others: Record<string, string> = {}): string {
  return join(tempFolder({ 'board.yaml': content, ...others }), 'board.yaml');
}

async function specsOf(content: string | Uint8Array) {
  return (await readBoard(save(content))).devices.map(({ spec }) => spec);
}

/** The message, with the folder left out. */
async function refusal(content: string, others?: Record<string, string>): Promise<string> {
  const file = save(content, others);
  const message = await readBoard(file).then(() => 'accepted', messageOf);
  return message.replaceAll(`${dirname(file)}/`, '');
}

const device = (fields: string) => `devices:\n  - { ${fields} }\n`;
const nic = (vendor: string) => device(`bus: pci, name: a, vendor: ${vendor}, device: 1`);

test('puts parents first', async () => {
  expect(await specsOf(BOARD)).toEqual([
    { bus: 'pci', name: '00:03.0', vendor: 0x8086, device: 0x1229 },
    { bus: 'platform', name: 'thermo.0', parent: '00:03.0', compatible: ['acme,thermo'] },
  ]);
});

// Never edit this file: boards that people have written must open in every later release.
test('opens a version 1 board, with paths relative to it', async () => {
  const folder = projectPath('test/board/version-1');
  const board = await readBoard(join(folder, 'board.yaml'));
  expect(board.drivers).toMatchObject([
    { module: './thermo.ts', options: { from: folder } },
    {
      module: 'some-package',
      options: {
        params: { baud: 9600 },
        timeoutMs: 100,
        memoryMb: 64,
        isolation: 'process',
        restart: { max: 3, withinMs: 1000 },
        permissions: { read: [join(folder, 'data')], write: ['/var/tmp'], spawn: false, network: true },
      },
    },
    { module: './once.js', options: { restart: false } },
  ]);
  expect(board.devices.map(({ spec }) => spec)).toEqual([
    {
      bus: 'platform',
      name: 'thermo.0',
      compatible: ['acme,thermo'],
      suppliers: ['clock'],
      resources: [{ type: 'mem', start: 0x1000, end: 0x1fff, name: 'regs', index: 0 }],
      platformData: { revision: 2 },
      devnode: '/dev/thermo0',
      attributes: { label: 'outside\n' },
    },
    { bus: 'platform', name: 'thermo.1', compatible: ['acme,thermo'] },
    {
      bus: 'pci',
      name: '0000:00:03.0',
      vendor: 0x8086,
      device: 0x1229,
      subvendor: 0x10e3,
      class: 0x020000,
      revision: 8,
    },
    { bus: 'usb', name: '1-1', idVendor: 0x0403, idProduct: 0x6001, bcdDevice: 0x0600 },
    { bus: 'usb', name: '1-1:1.0', parent: '1-1', bInterfaceClass: 0xff },
    { bus: 'tty', name: 'ttyUSB0', parent: 'usb/1-1:1.0', path: '/dev/ttyUSB0' },
  ]);
  expect(board.sources.map(({ spec }) => spec)).toEqual([
    { type: 'linux', root: join(folder, 'sys'), pollMs: 100 },
  ]);
  expect(board.autoload?.spec).toMatchObject({ folder, unloadIdle: true });
});

describe('as people save it', () => {
  test.for(Object.entries(savings))('%s', async ([, saved]) => {
    const board = await readBoard(save(saved(BOARD)));
    expect(board.devices.map(({ spec }) => spec)).toEqual(await specsOf(BOARD));
    expect(board.drivers[1]?.options.params).toEqual({ unit: '°C' });
  });

  test.for(['0x8086', '"0x8086"', '"8086"', "'0X8086'", '0X8086', '32902'])(
    'the vendor %s',
    async (vendor) => {
      expect(await specsOf(nic(vendor))).toMatchObject([{ vendor: 0x8086 }]);
    },
  );

  test.for(['10ec', '10e3', '0b40', '1E00', '9e99'])('the bare hexadecimal vendor %s', async (vendor) => {
    expect(await specsOf(nic(vendor))).toMatchObject([{ vendor: Number.parseInt(vendor, 16) }]);
  });

  test('JSON with comment lines', async () => {
    const text = '// The lab\n{\n  // Outside\n  "devices": [{ "bus": "platform", "name": "a" }]\n}';
    expect(await specsOf(text)).toEqual([{ bus: 'platform', name: 'a' }]);
  });

  test('any list of devices reads the same from YAML and from JSON', async () => {
    const file = save('');
    const id = fc.nat(0xffff);
    const entry = fc.record({ name: fc.string({ minLength: 1 }), vendor: id, device: id });
    const entries = fc.uniqueArray(entry, { selector: ({ name }) => name });
    const same = fc.asyncProperty(entries, fc.constantFrom('', '0x'), async (list, prefix) => {
      const specs = list.map((each) => ({ bus: 'pci', ...each }));
      const hex = (value: number) => prefix + value.toString(16);
      const devices = specs.map((each) => ({ ...each, vendor: hex(each.vendor), device: hex(each.device) }));
      for (const text of [stringify({ devices }), JSON.stringify({ devices }, null, '\t')]) {
        writeFileSync(file, text);
        expect((await readBoard(file)).devices.map(({ spec }) => spec)).toEqual(specs);
      }
    });
    await fc.assert(same, { seed: 1, numRuns: 60 });
  });
});

describe('refusals', () => {
  test.for<[string, string]>([
    [
      '',
      "board.yaml:1:1: a board is a mapping with 'drivers', 'devices' or 'sources', but this file is empty",
    ],
    ['devices: [\n', 'board.yaml:2:1: not valid YAML: '],
    ['{ "devices": [} ', 'board.yaml:1:15: not valid JSON: '],
    ['drivers:\n\u00a0 - a', 'board.yaml:2:1: a no-break space; type an ordinary one'],
    ['divers: []', "board.yaml:1:1: unknown key 'divers'; did you mean 'drivers'?"],
    ['devices: []\ndevices: []', "board.yaml:2:1: the key 'devices' is given twice"],
    ['devices: []\n---\ndrivers: []', 'board.yaml:2:1: a second document'],
    ['devices: {}', "board.yaml:1:10: 'devices' must be a list, not a mapping"],
    [
      'version: 2\nnovel: 1',
      "board.yaml:1:10: 'version' is 2, but this drivercore reads boards up to version 1",
    ],
    [
      'drivers: [{ module: a, memoryMB: 1 }]',
      "board.yaml:1:24: unknown key 'memoryMB'; did you mean 'memoryMb'?",
    ],
    ['drivers: [{ module: a, isolation: proces }]', "not 'proces'; did you mean 'process'?"],
    [
      'drivers: [{ module: a, restart: { maxx: 1 } }]',
      "board.yaml:1:35: unknown key 'maxx'; did you mean 'max'?",
    ],
    ['drivers: [{ modul: a }]', "board.yaml:1:13: unknown key 'modul'; did you mean 'module'?"],
    ['drivers: [7]', 'board.yaml:1:11: this entry must be text or a mapping, not the number 7'],
    ['sources: [{ type: lspic }]', "not 'lspic'; did you mean 'lspci'?"],
    ['sources: [{ type: lspci, file: none }]', 'board.yaml:1:11: none: no such file'],
    ['autoload: none', 'board.yaml:1:11: none: no such folder'],
    [device('bus: pcie, name: a'), "not 'pcie'; did you mean 'pci'?"],
    [device('buss: pci, name: a'), "board.yaml:2:7: unknown key 'buss'; did you mean 'bus'?"],
    [device('bus: pci, name: a, vender: 1, device: 1'), "unknown key 'vender'; did you mean 'vendor'?"],
    [device('bus: usb, name: a, idVendor: 1'), "board.yaml:2:5: 'idProduct' is missing"],
    [
      device('bus: platform, name: a, parent: b'),
      "board.yaml:2:39: the parent 'b' is no device of this board",
    ],
    [device('bus: platform, name: a, suppliers: a'), 'a cycle of parents or suppliers: a -> a'],
    [
      device('bus: platform, name: a, compatible: [acme,x]'),
      "the comma splits acme,x in two; write 'acme,x'",
    ],
    [
      device('bus: platform, name: 1.10'),
      `'name' must be text, not the number 1.1; put it in quotes: "1.10"`,
    ],
    [`%YAML 1.1\n---\n${device('bus: platform, name: 00:03.0')}`, 'number 3; put it in quotes: "00:03.0"'],
    [nic('8086'), "board.yaml:2:34: 'vendor' is ambiguous: the bare number 8086 is decimal"],
    ['{"devices":[{"bus":"pci","name":"a","vendor":8086,"device":1}]}', "'vendor' is ambiguous"],
    [nic('0x18086'), "'vendor' must be a hexadecimal ID from 0x0 to 0xffff"],
  ])('%j', async ([text, message]) => {
    const given = await refusal(text);
    expect(given).toContain(message);
    expect(given).toMatch(/^board\.yaml:\d+:\d+: [^\n]+$/);
  });

  test('names both places of a duplicate, be it from a dump', async () => {
    const board = `sources: [{ type: lspci, file: d }]\n${device("bus: pci, name: '0000:00:03.0', vendor: 1, device: 1")}`;
    expect(await refusal(board, { d: dumpOf({ address: '00:03.0' }) })).toBe(
      "board.yaml:3:23: duplicate name: the pci device '0000:00:03.0' is already added by board.yaml:1:11",
    );
  });

  test('lists every problem, in the order of the file', async () => {
    const lines = (await refusal(`${nic('zz')}drivers: [7]\nsource: []`)).split('\n');
    expect(lines.map((line) => line.split(':')[1])).toEqual(['2', '3', '4']);
  });

  test('shows the first twenty of many problems', async () => {
    const lines = (await refusal(`drivers:\n${'  - 7\n'.repeat(500)}`)).split('\n');
    expect(lines.slice(19)).toEqual([expect.stringContaining('board.yaml:21:5'), 'and more']);
  });

  test('states its limits', async () => {
    expect(await refusal(`devices: ${'['.repeat(100_000)}`)).toContain('the limit of 64 levels');
    expect(await refusal(`#${'x'.repeat(8 * 2 ** 20)}`)).toContain('the limit of 8 MB');
    const levels = Array.from({ length: 30 }, (_, n) => `x-${n + 1}: &a${n + 1} [${`*a${n}, `.repeat(9)}]`);
    expect(await refusal(['x-0: &a0 lol', ...levels].join('\n'))).toContain('the limit of 2000000 values');
    expect(await refusal('x-a: &a [*a]')).toContain("the alias 'a' contains itself");
  });

  test('a damaged board is read, or refused with a place', async () => {
    const file = save('');
    const pieces = [': ', '- ', '&a ', '*a ', '<<: ', '!!set ', '[', '{', '? ', '|', '__proto__', '~'];
    const placed = fc.asyncProperty(damaged(BOARD, pieces), async (text) => {
      writeFileSync(file, text);
      await readBoard(file).catch((error: unknown) => expectPlacedRefusal(error, file));
    });
    await fc.assert(placed, { seed: 1, numRuns: 500 });
  });
});
