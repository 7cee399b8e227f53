import type { Core } from '../runtime/api.ts';

/** What is wrong with the core's drivers, a sentence each. A restart and an absent device end by themselves. */
export function driverProblems(core: Core): string[] {
  const stopped = core.drivers
    .filter(({ state }) => state === 'quarantined' || state === 'failed')
    .map(({ bus, name, state }) => `driver ${bus}/${name}: ${state}`);
  const unserved = core.devices
    .filter((device) => device.whyUnbound?.reason === 'load-failed')
    .map(({ bus, name }) => `device ${bus}/${name}: its driver did not load`);
  return [...stopped, ...unserved];
}
