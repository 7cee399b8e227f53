import Module from 'node:module';
import { InputError } from './errors.ts';

/** A worker starts without the host's loaders, and only Yarn's can read a copy of drivercore that Plug'n'Play holds. */
export function refusePlugAndPlay(): void {
  // Yarn's loader adds this function. It gives null for a copy outside the project, such as a global one.
  const find = 'findPnpApi' in Module && Module.findPnpApi;
  if (typeof find === 'function' && find(new URL(import.meta.url))) {
    throw new InputError(
      "drivers cannot start under Yarn's Plug'n'Play: put 'nodeLinker: node-modules' in .yarnrc.yml and run 'yarn install'",
      { code: 'EOPNOTSUPP' },
    );
  }
}
