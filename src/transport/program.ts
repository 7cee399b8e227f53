/**
 * A driver's code as the host sends it. Node finds and loads each file by itself where it can; a program holds what
 * it takes to do the rest, and to run the files as they were read when they have changed on disk since.
 */
import { Module } from 'node:module';

export type ModuleFormat = 'module' | 'commonjs' | 'json';

export interface ProgramFile {
  readonly format: ModuleFormat;
  readonly code: string;
  /** `code` is the file's own text, so that a second load of it may go to the disk. */
  readonly verbatim: boolean;
  /** For CommonJS that Node cannot read from disk: the ES module that an `import` gets in its place. */
  readonly wrapper?: string | undefined;
}

/** Where a specifier leads. */
export interface Route {
  readonly url: string;
  /** The route overrides Node's resolution. Otherwise it applies only when Node finds nothing. */
  readonly forced: boolean;
}

export interface Program {
  readonly entry: string;
  /** By URL. */
  readonly files: ReadonlyMap<string, ProgramFile>;
  /** By `routeKey`. */
  readonly routes: ReadonlyMap<string, Route>;
  /** Whether the imports need module hooks, which before Node 22.15 cost a second thread. */
  readonly needsHooks: boolean;
  /** The ES modules among its files that are loaded by `require`. */
  readonly required: readonly string[];
  /** The files are to be run again, though an earlier program may have loaded them. */
  readonly fresh: boolean;
}

/** Without `registerHooks` the hooks run in a thread of their own, which takes as long to start as a worker. */
export const hooksNeedThread = !('registerHooks' in Module);

/** A worker that is started with this argument installs the hooks before it is given a program. */
export const HOOKS_ARGUMENT = '--hooks';

/** Such a specifier always resolves to the running copy of drivercore, whichever copy is installed nearby. */
export const isDrivercore = (specifier: string) => /^drivercore(\/|$)/.test(specifier);

/** The URL of a module that has no file. */
export const dataModule = (code: string) => `data:text/javascript,${encodeURIComponent(code)}`;

export const withoutQuery = (url: string) => url.replace(/[?#].*/s, '');

/** `how` is `require`, or the `type` attribute of an import. */
export function routeKey(parentUrl: string, specifier: string, how = ''): string {
  return `${withoutQuery(parentUrl)} ${how} ${specifier}`;
}
