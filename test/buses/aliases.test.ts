/** The core finds candidates by alias, so a device that matches an entry must match one of its patterns. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Fields } from '../../src/base/device-types.ts';
import { builtinBuses } from '../../src/buses/index.ts';
import { usb } from '../../src/buses/usb.ts';
import { AliasIndex } from '../../src/match/index.ts';

const few = <T>(...values: T[]) => fc.constantFrom(...values);
const some = (model: Record<string, fc.Arbitrary<unknown>>, ...requiredKeys: string[]) =>
  fc.record(model, { requiredKeys, noNullPrototype: true });
const indexOf = (patterns: string[]) =>
  AliasIndex.parse(patterns.map((each) => `alias ${each} d\n`).join(''));

const id = few(0, 0xab);
const classCode = few(0x020000, 0x0c0330, 0x0d0310);
const name = few('a', 'a.0', 'a-b.1.auto', 'a-b', '10.a', 'soc:a', 'x [y', 'a*', 'AB1:00', 'a.0.1');
const compatible = few('v,a', 'v,aC', 'v,a b', 'AB1', 'v,[');
const path = few('/dev/ttyS0', '/dev/by-id/a b]', '\\\\.\\COM10');

const cases: Record<string, { device: fc.Arbitrary<Fields>; entry: fc.Arbitrary<Fields> }> = {
  pci: {
    device: some({ vendor: id, device: id, subvendor: id, class: classCode }, 'vendor', 'device'),
    entry: some({ vendor: id, subvendor: id, class: classCode, classMask: few(0, 0xff0000, 0xfeff0f) }),
  },
  usb: {
    device: some(
      { idVendor: id, idProduct: id, bInterfaceClass: id },
      'idVendor',
      'idProduct',
      'bInterfaceClass',
    ),
    entry: some({ idVendor: id, bDeviceClass: id, bInterfaceClass: id, bInterfaceNumber: id }),
  },
  platform: {
    device: some({ compatible: fc.array(compatible, { maxLength: 3 }) }),
    entry: some({ compatible, name }),
  },
  tty: { device: some({ path, idVendor: id }), entry: some({ path, idVendor: id, idProduct: id }) },
};

test.for(Object.entries(cases))('%s: the patterns cover every match', ([busName, { device, entry }]) => {
  const bus = builtinBuses.find((each) => each.name === busName);
  let matched = 0;
  const covered = fc.property(
    name,
    device,
    name,
    fc.array(entry, { maxLength: 2 }),
    (own, fields, other, table) => {
      const view = { name: own, resources: [], ...bus?.parseDevice?.(fields, own, () => undefined) };
      const driver = { name: other, idTable: table.map((each) => bus?.parseId?.(each) ?? {}) };
      if (!bus?.match?.(view, driver)) return;
      matched++;
      expect(indexOf(bus.aliases?.(driver) ?? []).lookup(bus.modalias?.(view) ?? '')).toEqual(['d']);
    },
  );
  fc.assert(covered, { seed: 1, numRuns: 2000 });
  expect(matched).toBeGreaterThan(50);
});

test('the patterns of a range of USB releases match exactly that range', () => {
  const release = fc.integer({ min: 0, max: 0xffff });
  const exact = fc.property(release, release, release, (a, b, other) => {
    const [bcdDeviceLo, bcdDeviceHi] = [Math.min(a, b), Math.max(a, b)];
    const index = indexOf(usb.aliases({ name: 'd', idTable: [{ bcdDeviceLo, bcdDeviceHi }] }));
    for (const near of [a - 1, a, a + 1, b - 1, b, b + 1, other]) {
      const bcdDevice = near & 0xffff;
      const fields = usb.parseDevice({ idVendor: 1, idProduct: 1, bcdDevice }, '1-1:1.0', () => undefined);
      const found = index.lookup(usb.modalias({ ...fields, name: '', resources: [] }) ?? '').length > 0;
      expect(found).toBe(bcdDevice >= bcdDeviceLo && bcdDevice <= bcdDeviceHi);
    }
  });
  fc.assert(exact, { seed: 1, numRuns: 300 });
});
