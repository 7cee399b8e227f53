/** Sits between a driver and its hardware, real or stub, and injects hardware faults. */
import type { DmaBuffer, HardwareAccess, Registers } from '../../driver/hardware.ts';
import type { GenericDevice } from '../../driver/types.ts';
import { runTask } from './callbacks.ts';
import { drift } from './clock.ts';
import { stubHardware } from './stub-hardware.ts';
import { dmaAllocated } from './memory.ts';
import { unfinishedTasks } from './scheduler.ts';
import { request } from './requests.ts';
import type { Site } from './site.ts';
import type { TrackedBinding } from './tasks.ts';
import { interruptIsLost, faultForRead } from './fault-injection.ts';

/** After this many reads of one register, each read advances the driver's clock by 1 ms, so that a timed poll ends. */
const READS_BEFORE_DRIFT = 50;

function watchRegisters(real: Registers, space: string, binding: TrackedBinding): Registers {
  const watched = { ...real };
  for (const bits of [8, 16, 32] as const) {
    watched[`read${bits}`] = (offset) => {
      const register = `${space}:${offset}`;
      return request(binding, { name: `read${bits}`, effect: 'read', register }, async (site, task) => {
        const hardwareFault = binding.state === 'ended' ? undefined : faultForRead(site);
        const polling = (task?.reads.get(register)?.count ?? 0) > READS_BEFORE_DRIFT;
        if (polling && (hardwareFault || binding.isStub)) drift(1);
        const value = hardwareFault && polling ? 0 : await real[`read${bits}`](offset);
        return hardwareFault ? { ones: 2 ** bits - 1, zeros: 0 }[hardwareFault] : value;
      });
    };
    watched[`write${bits}`] = (offset, value) =>
      request(binding, { name: `write${bits}`, effect: 'access' }, (site, task) => {
        binding.registerWrites++;
        if (task?.name === 'probe') binding.lastWrite = site;
        if (task) task.expectsInterrupt = true;
        task?.reads.delete(`${space}:${offset}`);
        return real[`write${bits}`](offset, value);
      });
  }
  return watched;
}

/** A buffer is memory and may be used while its device sleeps, so no request here has the effect `access` or `read`. */
function watchBuffer(real: DmaBuffer, binding: TrackedBinding, site: Site): DmaBuffer {
  const freed = dmaAllocated(binding, real.size, site);
  return {
    ...real,
    read: (...args) => request(binding, { name: 'a DMA read', effect: 'acquire' }, () => real.read(...args)),
    write: (...args) => request(binding, { name: 'a DMA write', effect: 'post' }, () => real.write(...args)),
    free: () => request(binding, { name: 'free', effect: 'undo' }, () => real.free().then(freed)),
  };
}

export function watchHardware(dev: GenericDevice, binding: TrackedBinding): HardwareAccess {
  let handlersRunning = 0;
  const real = binding.isStub ? stubHardware(dev, binding, () => handlersRunning > 0) : { ...dev };
  const acquire = <T>(name: string, perform: (site: Site) => Promise<T>) => {
    binding.usesHardware = true;
    binding.hasIrqOrDma ||= name !== 'map';
    return request(binding, { name, effect: 'acquire' }, perform);
  };
  return {
    config: watchRegisters(real.config, 'config', binding),
    map: (index) => acquire('map', async () => watchRegisters(await real.map(index), String(index), binding)),
    allocDma: (size) =>
      acquire('allocDma', async (site) => watchBuffer(await real.allocDma(size), binding, site)),
    requestIrq: (handler) =>
      acquire('requestIrq', async () => {
        if (typeof handler !== 'function') return real.requestIrq(handler);
        const run = () => {
          handlersRunning++;
          return runTask('irq', binding, handler).finally(() => handlersRunning--);
        };
        await real.requestIrq(() => {
          if (!interruptIsLost()) return run();
          for (const task of unfinishedTasks())
            task.lostInterrupt ||= task.binding === binding && task.expectsInterrupt;
          return false;
        });
        if (binding.state !== 'ended') binding.interrupt = run;
      }),
  };
}
