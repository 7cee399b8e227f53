/** Stable links, such as `/dev/serial/by-id/…`, that come, go and move. */
import { renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, type TestContext, test } from 'vitest';
import { SysfsTree } from '../sources/sysfs-tree.ts';
import { tempFolder } from '../support/files.ts';
import { addPort, instrument, next, start } from './support.ts';

async function twoMeters(context: TestContext) {
  const [a, b] = [instrument(context), instrument(context)];
  await Promise.all([a.plug(), b.plug()]);
  const link = join(tempFolder(), 'by-id');
  const point = (path: string) => {
    symlinkSync(path, `${link}.new`);
    renameSync(`${link}.new`, link);
  };
  const tree = new SysfsTree();
  tree.add('tty', '/devices/pnp0/tty/ttyA', { uevent: `DEVNAME=${a.path}\n` });
  tree.add('tty', '/devices/pnp0/tty/ttyB', { uevent: `DEVNAME=${b.path}\n` });
  return { a, b, link, point, source: { type: 'linux', root: tree.root } as const };
}

test('a declared link is followed to another port', { tags: 'slow' }, async (context) => {
  const { a, b, link, point } = await twoMeters(context);
  point(a.path);
  const { core } = await start({});
  const device = await addPort(core, link);
  await device.call('writeRegisters', { address: 0, values: [5] });
  const moved = next(device, 'offline').then(() => next(device, 'online'));
  point(b.path);
  await moved;
  expect(await device.call('readRegisters', { address: 0 })).toEqual([1000]);
});

test('a discovered port is used only while its link leads to it', { tags: 'slow' }, async (context) => {
  const { a, link, point, source } = await twoMeters(context);
  point(a.path);
  const { core } = await start({ ports: [link] });
  await core.addSource(source);
  await core.settle();
  const device = core.device('ttyA');
  await device.call('read');
  rmSync(link);
  await next(device, 'offline');
  await expect(device.call('read')).rejects.toMatchObject({ code: 'ENODEV' });
  point(a.path);
  await next(device, 'reading');
});

test('a link that comes late or moves binds its port, and no other', { tags: 'slow' }, async (context) => {
  const { a, b, link, point, source } = await twoMeters(context);
  const { core, driver } = await start({ ports: [link] });
  await core.addSource(source);
  await core.settle();
  const [first, second] = [core.device('ttyA'), core.device('ttyB')];
  expect(driver.devices).toEqual([]);
  point(a.path);
  await next(first, 'reading');
  expect(second.driver).toBeNull();
  point(b.path);
  await Promise.all([next(first, 'offline'), next(second, 'reading')]);
  await expect(first.call('read')).rejects.toMatchObject({ code: 'ENODEV' });
});
