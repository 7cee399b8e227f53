import { expect, test } from 'vitest';
import { createRig } from '../support/rig.ts';

const NIC = '0000:00:03.0';
const DEVICE = `/bus/pci/devices/${NIC}`;
const [E100, OTHER] = ['/bus/pci/drivers/e100', '/bus/pci/drivers/other'];

async function withNic(handlers) {
  const rig = await createRig();
  await rig.load('e100', handlers, { bus: 'pci', idTable: [{ vendor: 0x8086, device: 0x1229 }] });
  await rig.load('other', {}, { bus: 'pci', idTable: [{ vendor: 0x10ec, device: 1 }] });
  const device = await rig.add(NIC, { bus: 'pci', vendor: 0x8086, device: 0x1229, class: 0x020000 });
  return { ...rig, device, sysfs: rig.core.sysfs };
}

test.for([
  [`${E100}/bind`, 'nobody', 'ENODEV'],
  [`${E100}/bind`, NIC, 'EBUSY'],
  [`${OTHER}/bind`, NIC, 'ENODEV'],
  [`${E100}/unbind`, 'nobody', 'ENODEV'],
  [`${OTHER}/unbind`, NIC, 'ENODEV'],
  ['/bus/pci/drivers_probe', 'nobody', 'ENODEV'],
  [`${E100}/new_id`, '8086', 'EINVAL'],
  [`${E100}/new_id`, '8086 1229', 'EEXIST'],
  [`${E100}/new_id`, '1 2 3 4 5 6 7', 'EINVAL'],
  [`${E100}/remove_id`, '8086 1229', 'ENODEV'],
  [`${E100}/remove_id`, 'x', 'EINVAL'],
  [`${DEVICE}/driver_override`, 'x'.repeat(4095), 'EINVAL'],
  [`${DEVICE}/uevent`, 'explode', 'EINVAL'],
  [`${DEVICE}/uevent`, 'change no-uuid', 'EINVAL'],
  [`${DEVICE}/vendor`, '1', 'EACCES'],
])('a bad write to %s is refused and changes nothing', async ([path, text, code]) => {
  const { core, sysfs, device, journal, uevents } = await withNic();
  const state = async () => [
    device.driver,
    [...journal],
    uevents.length,
    await sysfs.read(`${DEVICE}/driver_override`),
  ];
  const before = await state();
  await expect(sysfs.write(path, text)).rejects.toMatchObject({ code });
  await core.settle();
  expect(await state()).toEqual(before);
});

test("bind answers with the probe's errno, and a deferral is EAGAIN and is not queued", async () => {
  const answers = [0, -5, -517, 0];
  const { sysfs, device, load, add } = await withNic({ probe: () => answers.shift() });
  await sysfs.write(`${E100}/unbind`, NIC);
  await expect(sysfs.write(`${E100}/bind`, NIC)).rejects.toMatchObject({ code: 'EIO' });
  await expect(sysfs.write(`${E100}/bind`, NIC)).rejects.toMatchObject({ code: 'EAGAIN' });
  await load('clock');
  await add('clock');
  expect(device.driver).toBeNull();
  await sysfs.write(`${E100}/bind`, `${NIC}\n`);
  expect(device.driver.name).toBe('e100');
});

test('driver_override neither unbinds nor probes, and then decides', async () => {
  const { sysfs, device } = await withNic();
  expect(await sysfs.read(`${DEVICE}/driver_override`)).toBe('(null)\n');
  await sysfs.write(`${DEVICE}/driver_override`, 'other\nrest');
  expect([await sysfs.read(`${DEVICE}/driver_override`), device.driver.name]).toEqual(['other\n', 'e100']);
  await sysfs.write(`${E100}/unbind`, NIC);
  await expect(sysfs.write(`${E100}/bind`, NIC)).rejects.toMatchObject({ code: 'ENODEV' });
  await sysfs.write('/bus/pci/drivers_probe', NIC);
  expect(device.driver.name).toBe('other');
  await sysfs.write(`${DEVICE}/driver_override`, '\n');
  expect(await sysfs.read(`${DEVICE}/driver_override`)).toBe('(null)\n');
});

test('with drivers_autoprobe off, only drivers_probe, bind and new_id probe', async () => {
  const { core, sysfs, add } = await withNic();
  await sysfs.write('/bus/pci/drivers_autoprobe', '0\n');
  expect(await sysfs.read('/bus/pci/drivers_autoprobe')).toBe('0\n');
  const known = await add('0000:00:04.0', { bus: 'pci', vendor: 0x8086, device: 0x1229 });
  const unknown = await add('0000:00:05.0', { bus: 'pci', vendor: 0x1234, device: 0x11e8 });
  await sysfs.write(`${OTHER}/new_id`, '1234 11e8');
  expect(unknown.driver.name).toBe('other');
  expect(known.whyUnbound.reason).toBe('autoprobe-off');
  await sysfs.write('/bus/pci/drivers_autoprobe', 'yes');
  await core.settle();
  expect(known.driver).toBeNull();
  await sysfs.write('/bus/pci/drivers_probe', known.name);
  expect(known.driver.name).toBe('e100');
});

test('a dynamic ID binds later devices until remove_id, which unbinds nothing', async () => {
  const { sysfs, add } = await withNic();
  const plug = (slot) => add(`0000:00:0${slot}.0`, { bus: 'pci', vendor: 0x1234, device: 0x11e8 });
  await sysfs.write(`${OTHER}/new_id`, '1234 11e8\n');
  const first = await plug(4);
  await sysfs.write(`${OTHER}/remove_id`, '1234 11e8\n');
  expect([first.driver.name, (await plug(5)).driver]).toEqual(['other', null]);
});

test('a write to uevent only sends one', async () => {
  const { sysfs, device, uevents } = await withNic();
  const uuid = '12345678-1234-1234-1234-123456789abc';
  await sysfs.write(`${DEVICE}/uevent`, `remove ${uuid} why=test\n`);
  expect(uevents.at(-1)).toMatchObject({
    ACTION: 'remove',
    SYNTH_UUID: uuid,
    SYNTH_ARG_why: 'test',
    DRIVER: 'e100',
  });
  await sysfs.write(`${E100}/uevent`, 'add');
  expect(uevents.at(-1)).toMatchObject({ SUBSYSTEM: 'drivers', SYNTH_UUID: '0' });
  expect(device.driver.name).toBe('e100');
  expect(await sysfs.read(`${DEVICE}/uevent`)).toMatch(
    /^DRIVER=e100\nPCI_CLASS=20000\n.*\nMODALIAS=pci:\w+\n$/s,
  );
});
