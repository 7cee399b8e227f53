/** Uses every import of the installed package. scripts/check-package.sh compiles it strictly and runs it. */
import { deepStrictEqual, ok, rejects, strictEqual } from 'node:assert';
import { createCore, DriverError } from 'drivercore';
import { definePciDriver, errno } from 'drivercore/driver';
import type edu from 'drivercore/drivers/edu';
import { AliasIndex } from 'drivercore/match';
import { Rwsem } from 'drivercore/rwsem';
import { createMachine } from 'drivercore/sim';
import { bindDriver } from 'drivercore/testing';

strictEqual(errno.EPROBE_DEFER, 517);
// @ts-expect-error A platform entry is no PCI entry.
strictEqual(definePciDriver({ name: 'a', idTable: [{ compatible: 'a' }] }).bus, 'pci');
deepStrictEqual(AliasIndex.parse('alias a* one\n').lookup('ab'), ['one']);
ok(Rwsem.create().tryDownWrite());

const core = await createCore();
await core.loadDriver('drivercore/drivers/edu');
const device = await core.addDevice(createMachine().plug('edu').spec);
await core.settle();
const product: number = await device.open<typeof edu>().factorial(5);
strictEqual(product, 120);
// @ts-expect-error An op's arguments are typed.
await rejects(device.open<typeof edu>().factorial('five'), DriverError);
strictEqual((await core.matchDrivers([device.modalias ?? '']))[0]?.[0]?.name, 'edu');
await core.close();

const bound = await bindDriver('drivercore/drivers/eepro100', { model: 'i82559er' });
strictEqual(bound.driver.state, 'running');
await bound.close();
console.log('every import works');
