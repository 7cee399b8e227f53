import { expect, test } from 'vitest';
import { machineWith, onEachBackEnd } from './support.ts';

onEachBackEnd('edu on %s hardware', {}, (type) => {
  test('computes factorials, many at once, and after a suspend', async (context) => {
    const { core, devices, logs } = await machineWith(context, type, ['edu']);
    await core.loadDriver('drivercore/drivers/edu');
    await core.settle();
    const [edu] = devices;
    const results = await Promise.all([0, 1, 5, 10, 12].map((n) => edu.call('factorial', n)));
    expect(results).toEqual([1, 1, 120, 3_628_800, 479_001_600]);
    await expect(edu.call('factorial', 13)).rejects.toMatchObject({ code: 'ERANGE' });
    await expect(edu.call('factorial', -1)).rejects.toMatchObject({ code: 'EINVAL' });
    await core.suspend();
    await expect(edu.call('factorial', 3)).rejects.toMatchObject({ code: 'EAGAIN' });
    await core.resume();
    expect(await edu.call('factorial', 3)).toBe(6);
    expect(logs).toEqual([]);
  });

  test('moves bytes by DMA, and asks for no transfer that would abort QEMU', async (context) => {
    const { core, devices } = await machineWith(context, type, ['edu']);
    await core.loadDriver('drivercore/drivers/edu');
    await core.settle();
    const [edu] = devices;
    const data = Uint8Array.from({ length: 4095 }, (_, index) => index * 7);
    await edu.call('write', data);
    await edu.call('write', Uint8Array.of(1, 2, 3), 100);
    data.set([1, 2, 3], 100);
    expect(await edu.call('read', 4095)).toEqual(data);
    expect(await edu.call('read', 0)).toEqual(new Uint8Array());
    await expect(edu.call('read', 4096)).rejects.toMatchObject({ code: 'ERANGE' });
    await expect(edu.call('write', data, 1)).rejects.toMatchObject({ code: 'ERANGE' });
  });
});
