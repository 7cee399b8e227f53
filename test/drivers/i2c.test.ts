import { createCore } from 'drivercore';
import { createMachine } from 'drivercore/sim';
import { crashtest, formatReport } from 'drivercore/testing';
import { expect, onTestFinished, test } from 'vitest';
import model from '../../examples/i2c-model.ts';
import { projectPath, tempFolder } from '../support/files.ts';

const chip = (address: number) => ({ compatible: 'national,lm75', address });

async function stack({
  chips = [chip(0x48), chip(0x49)],
  controllerModule = 'drivercore/drivers/i2c-ocores',
} = {}) {
  const core = await createCore();
  onTestFinished(() => core.close());
  const hardware = createMachine().plug(model, { options: { lm75: '0x48=21.5 0x49=-10.5' } });
  const controller = await core.addDevice({ ...hardware.spec, platformData: { chips } });
  await core.loadDriver('drivercore/drivers/lm75', { isolation: 'process' });
  await core.loadDriver(controllerModule);
  await core.settle();
  const asleep = () => [...hardware.device.chips.values()].map((lm75) => lm75.shutDown);
  return { core, hardware, controller, asleep };
}

test("the controller's children are bound in another worker, and read through it at once", async () => {
  const { core, controller } = await stack();
  expect(controller.driver?.isolation).toBe('thread');
  expect(controller.children.map(({ name, driver }) => [name, driver?.name, driver?.isolation])).toEqual([
    ['i2c.0-0048', 'lm75', 'process'],
    ['i2c.0-0049', 'lm75', 'process'],
  ]);
  const reads = Array.from({ length: 20 }, () =>
    Promise.all(controller.children.map((it) => it.call('celsius'))),
  );
  expect(await Promise.all(reads)).toEqual(Array(20).fill([21.5, -10.5]));
  expect(await core.sysfs.read('/class/hwmon/i2c.0-0049/temp1_input')).toBe('-10500\n');
});

test('an absent chip fails its own probe and no other', async () => {
  const { core, controller } = await stack({ chips: [chip(0x4f), chip(0x48)] });
  expect(core.device('i2c.0-004f').whyUnbound).toMatchObject({ reason: 'probe-failed', code: 'ENXIO' });
  expect(await core.device('i2c.0-0048').call('celsius')).toBe(21.5);
  await expect(controller.call('transfer', 0x48, [256])).rejects.toMatchObject({ code: 'EINVAL' });
});

test('a reserved address leaves no child and the controller off', async () => {
  const { controller, hardware } = await stack({ chips: [chip(0x48), chip(0x7f)] });
  expect(controller.whyUnbound).toMatchObject({ code: 'EINVAL' });
  expect([controller.children, hardware.running]).toEqual([[], undefined]);
});

test('the chips go to sleep while the controller is still on, and wake after it', async () => {
  const { core, hardware, asleep } = await stack();
  await core.suspend();
  expect([asleep(), hardware.running]).toEqual([[true, true], undefined]);
  await core.resume();
  expect(asleep()).toEqual([false, false]);
});

test('removal while the controller is suspended is no failure', async () => {
  const { core, controller, asleep } = await stack();
  const logged: string[] = [];
  core.on('log', ({ message }) => logged.push(message));
  await core.suspend();
  await controller.remove();
  expect([logged, asleep()]).toEqual([[], [true, true]]);
});

test('transfers that wait their turn do not outlive a surprise removal', async () => {
  const report = await crashtest('drivercore/drivers/i2c-ocores', {
    board: projectPath('examples/i2c.yaml'),
    calls: { transfer: [0x48, [0], 2] },
    replay: 'probe:0,call:0:transfer+overlap,call:0:transfer+overlap,unplug:0',
  });
  expect(report.passed, formatReport(report)).toBe(true);
});

test('children go before their parent unbinds', async () => {
  const { core, controller, hardware } = await stack({ chips: [chip(0x48)] });
  const events: string[] = [];
  core.on('uevent', ({ ACTION, DEVPATH, SUBSYSTEM }) => {
    if (SUBSYSTEM === 'platform') events.push(`${ACTION} ${DEVPATH.split('/').at(-1)}`);
  });
  await controller.driver?.unload();
  expect(events).toEqual(['unbind i2c.0-0048', 'remove i2c.0-0048', 'unbind i2c.0']);
  expect(hardware.running).toBeUndefined();
});

test("the controller's crash does not show through a child's handle", async () => {
  const folder = tempFolder({
    'mortal.ts': `import i2c from '${projectPath('drivers/i2c-ocores/index.ts')}';
      export default { ...i2c, ops: { ...i2c.ops, die: () => process.exit(1) } };`,
  });
  const { core, controller } = await stack({ controllerModule: `${folder}/mortal.ts` });
  const sensor = core.device('i2c.0-0049');
  await expect(controller.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
  expect(await sensor.call('celsius')).toBe(-10.5);
  expect([controller.driver?.stats.restarts, sensor.driver?.stats.restarts]).toEqual([1, 0]);
});
