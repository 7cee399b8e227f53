import { createSecretKey, KeyObject } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { bind, driverFile, MODES, watchedCore } from './support/core.ts';

const MEMBERS = `
  suspend() { throw refusal(); },
  ops: {
    echo: (dev, value) => value,
    emit: (dev, value) => dev.emit('value', value),
    keep: (dev, value) => dev.checkpoint(value),
    given: (dev) => [dev.driver.params, dev.platformData, dev.restored],
    relay: (dev, ...args) => dev.supplier('d.0').call(...args),
    adopt: async (dev, platformData) => void (await dev.addChild({ bus: 'platform', name: 'd.2', platformData })),
    refuse() { throw refusal(); },
    locate: () => ({ at: new Date(), links: [new URL('file:///')] }),
    exit: () => process.exit(1),
  }`;
const PRELUDE =
  "const refusal = () => Object.assign(new TypeError('no'), { code: 'EPROTO', reply: Buffer.of(9) });";
const refused = { code: 'EPROTO', details: { name: 'TypeError', code: 'EPROTO', reply: Buffer.of(9) } };

describe.each(MODES)('in a %s', (isolation) => {
  test('Buffers and errors arrive as sent by every route', async () => {
    const value = {
      frame: Buffer.from('frame'),
      byId: new Map([[1n, [Buffer.of(1), Uint8Array.of(2)]]]),
      last: Object.assign(new RangeError('late'), { code: 'ETIME' }),
    };
    const { core, device } = await bind(driverFile(MEMBERS, PRELUDE), { isolation, params: value });
    const consumer = await core.addDevice({
      bus: 'platform',
      name: 'd.1',
      suppliers: ['d.0'],
      platformData: value,
    });
    await core.settle();
    const events: unknown[] = [];
    core.on('event', ({ data }) => events.push(data));

    expect(await consumer.call('relay', 'echo', value)).toStrictEqual(value);
    await device.call('emit', value);
    expect(events).toStrictEqual([value]);
    await consumer.call('adopt', value);
    await core.settle();
    expect(await core.device('d.2').call('given')).toStrictEqual([value, value, undefined]);

    await consumer.call('keep', value);
    await expect(device.call('exit')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    // These wait for the restart, and so are copied in the host first.
    const [echo, unfit] = [device.call('echo', value), device.call('echo', new Headers())];
    await expect(unfit).rejects.toThrow('a Headers at [0]');
    expect(await echo).toStrictEqual(value);
    expect(await consumer.call('given')).toStrictEqual([value, value, value]);
  });

  test('what is thrown has details, and what cannot cross is named', async () => {
    const { core, device, faults } = await bind(driverFile(MEMBERS, PRELUDE), { isolation });
    const consumer = await core.addDevice({ bus: 'platform', name: 'd.1', suppliers: ['d.0'] });
    await core.settle();
    for (const attempt of [
      () => device.call('refuse'),
      () => consumer.call('relay', 'refuse'),
      () => core.suspend(),
    ])
      await expect(attempt()).rejects.toMatchObject(refused);

    await expect(device.call('locate')).rejects.toMatchObject({
      code: 'EINVAL',
      message: "the result of the op 'locate' cannot be sent: a URL at .links[0] could not be cloned",
    });
    const shared = Buffer.from(new SharedArrayBuffer(2), 1);
    const native = { at: new Date(), key: createSecretKey(Buffer.alloc(8)), blob: new Blob(['b']), shared };
    const answer = device.call('echo', native);
    if (isolation === 'process') {
      await expect(answer).rejects.toThrow('a KeyObject at [0].key cannot pass between processes');
    } else {
      const back = (await answer) as typeof native;
      shared.write('s');
      expect([back.key instanceof KeyObject, await back.blob.text(), String(back.shared)]).toEqual([
        true,
        'b',
        's',
      ]);
    }
    expect(faults).toEqual([]);
  });
});

test("a failed init has details, and params and platformData are checked as a call's arguments are", async () => {
  const { core } = await watchedCore();
  const file = driverFile('init() { throw refusal(); }', PRELUDE);
  await expect(core.loadDriver(file)).rejects.toMatchObject(refused);
  const unfit = { url: new URL('file:///') };
  await expect(core.loadDriver(file, { params: unfit })).rejects.toThrow('a URL at .url');
  await expect(core.addDevice({ bus: 'platform', name: 'x', platformData: unfit })).rejects.toThrow(
    'a URL at .platformData.url',
  );
});
