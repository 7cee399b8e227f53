import { existsSync, readdirSync } from 'node:fs';
import { InputError } from '../base/errors.ts';
import { suggest } from '../base/suggest.ts';
import type { Contender, Suite, Workload } from './suite.ts';

/** What `npm run bench` has and an installed package lacks. */
export interface Extras {
  /** Holds `suites/NAME.js`, and `peers/SUITE/NAME.js` that default-export one `Contender` or several. */
  readonly folder: URL;
  /** Files to use for options that were not given. */
  readonly defaults?: { readonly aliases?: string; readonly queries?: string };
}

/** From the smallest part to the whole; any other suite follows. */
const ORDER = ['lock', 'match', 'call', 'bind', 'recover', 'footprint', 'frames', 'crashtest'];

function modulesIn(folder: URL): [name: string, file: URL][] {
  const files = existsSync(folder) ? readdirSync(folder).filter((file) => file.endsWith('.js')) : [];
  return files.sort().map((file) => [file.slice(0, -'.js'.length), new URL(file, folder)]);
}

async function withPeers(name: string, suite: Suite, extras?: Extras): Promise<Suite> {
  const contenders = [...suite.contenders];
  for (const [, file] of extras ? modulesIn(new URL(`peers/${name}/`, extras.folder)) : []) {
    const peer: { default: Contender<unknown> | Contender<unknown>[] } = await import(file.href);
    contenders.push(...[peer.default].flat());
  }
  return { ...suite, contenders, targets: extras && suite.targets };
}

/** The suites with these names. Without names: all of them, or all that can measure the user's driver. */
export async function loadSuites(
  names: readonly string[],
  { driver, board }: Workload,
  extras?: Extras,
): Promise<Map<string, Suite>> {
  const files = new Map([
    ...modulesIn(new URL('suites/', import.meta.url)),
    ...(extras ? modulesIn(new URL('suites/', extras.folder)) : []),
  ]);
  const all = new Set([...ORDER.filter((name) => files.has(name)), ...files.keys()]);
  const userDriver = driver !== undefined || board !== undefined;
  const suites = new Map<string, Suite>();
  for (const name of names.length > 0 ? names : all) {
    const file = files.get(name);
    if (!file) throw new InputError(`unknown suite '${name}'${suggest(name, all)}`);
    const loaded: { default: Suite; onUserDriver?: Suite } = await import(file.href);
    if (userDriver && loaded.onUserDriver) suites.set(name, loaded.onUserDriver);
    else if (!userDriver || names.length > 0) suites.set(name, await withPeers(name, loaded.default, extras));
  }
  return suites;
}
