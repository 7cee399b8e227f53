/** Many devices for one driver, to see that the cost of each does not grow with their number. */
import { type Context, check, type Session } from '../suite.ts';
import { bindOne, calm, driverCopy, onNewCore } from './fixtures.ts';

export interface CrowdWork {
  readonly kind: 'crowd';
  readonly devices: number;
  /** Each device needs the one that is added after it, so none can bind until the last is there. */
  readonly chained: boolean;
}

export function crowdSession(context: Context): Promise<Session<CrowdWork>> {
  return onNewCore(context, async (core) => {
    const { driver, device: anchor } = await bindOne(core, driverCopy(context, 'plug', { name: 'plug' }));
    await calm();

    async function round({ devices: count, chained }: CrowdWork) {
      const devices = [];
      const start = performance.now();
      for (let serial = 1; serial <= count; serial++) {
        const suppliers = chained && serial < count ? [`plug.${serial + 1}`] : [];
        devices.push(await core.addDevice({ bus: 'platform', name: `plug.${serial}`, suppliers }));
      }
      await core.settle();
      const bindMs = performance.now() - start;

      check((await anchor.call('bound')) === count + 1, 'not every device was probed exactly once');
      const inOrder =
        !chained || driver.devices.slice(1).every(({ name }, at) => name === `plug.${count - at}`);
      check(inOrder, 'a device was bound before its supplier');
      const removing = performance.now();
      await Promise.all(devices.map((device) => device.remove()));
      const removeMs = performance.now() - removing;
      check((await anchor.call('bound')) === 1, 'not every device was removed exactly once');
      return { bindMs, removeMs };
    }

    return {
      // The mean of several rounds: one short round may or may not meet the garbage collector.
      async measure(work, { durationMs }) {
        let [rounds, bindMs, removeMs] = [0, 0, 0];
        do {
          const took = await round(work);
          bindMs += took.bindMs;
          removeMs += took.removeMs;
          rounds++;
        } while (bindMs < durationMs);
        return { value: bindMs / rounds, extra: { 'ms to remove': removeMs / rounds } };
      },
      close: () => core.close(),
    };
  });
}
