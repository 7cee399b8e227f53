/**
 * A driver's own files and where their imports lead, read without running any. Its own are those that it reaches by
 * a path. Packages are Node's to find and read, but for TypeScript and JSON in them.
 */
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { codeOf, InputError, messageOf } from '../../base/errors.ts';
import { isDrivercore } from '../../transport/program.ts';
import { isFile, packageOf, Stamps } from './disk.ts';
import type { Problem } from './esbuild.ts';
import { BUNDLED, isPath, locate } from './locate.ts';
import type { Import } from './outline.ts';
import { guessImports, isNodesOwn, resolveImport, type Target } from './resolve.ts';
import { isJavaScript, isReadable, isTypeScript, readSourceFile, type SourceFile } from './source-file.ts';
import { placeAt, placeIn, Sources, shortPath } from './stacks.ts';

export interface Edge {
  readonly request: Import;
  /** No import names the target, but a computed one may ask for it. */
  readonly guessed: boolean;
  /** Unset where nothing was found, and `reason` may say why. */
  readonly target?: Target | undefined;
  readonly reason?: string;
  /** The key of the target among the snapshot's modules, if it is one of them. */
  readonly url?: string | undefined;
}

export interface Module extends SourceFile {
  readonly url: string;
  readonly edges: readonly Edge[];
  /** The file is a package's, and is read again when that package is upgraded. */
  readonly inPackage: boolean;
}

export interface Snapshot {
  /** The name or path by which the driver was asked for. */
  readonly label: string;
  /** Those of the driver's `--conditions`. */
  readonly conditions: readonly string[];
  readonly entry: Module;
  /** By URL, each after those that it imports. */
  readonly modules: ReadonlyMap<string, Module>;
  readonly ownStamps: Stamps;
  readonly packageStamps: Stamps;
}

function urlToRead({ specifier, type }: Import, { file, package: folder }: Target): string | undefined {
  const url = pathToFileURL(file).href;
  if (type === 'text' || type === 'bytes') return `${url}?${type}`;
  const isRuntime = isDrivercore(specifier) && !specifier.startsWith(BUNDLED);
  return isReadable(file) && !(isJavaScript(file) && (folder !== undefined || isRuntime)) ? url : undefined;
}

class Reader {
  readonly modules = new Map<string, Module>();
  readonly ownStamps: Stamps;
  readonly packageStamps = new Stamps();
  readonly #begun = new Set<string>();
  readonly #conditions: readonly string[];
  readonly #earlier: Snapshot | undefined;

  /** Given an `earlier` snapshot, keeps the driver's own files from there, and reads only packages from disk. */
  constructor(conditions: readonly string[], earlier?: Snapshot) {
    this.#conditions = conditions;
    this.#earlier = earlier;
    this.ownStamps = earlier?.ownStamps ?? new Stamps();
  }

  async read(url: string, inPackage: boolean, request?: Import): Promise<Module> {
    this.#begun.add(url);
    const file = fileURLToPath(url);
    const known = this.#earlier?.modules.get(url);
    const kept = known?.inPackage ? undefined : known;
    const stamps = inPackage ? this.packageStamps : this.ownStamps;
    for (const path of [file, join(packageOf(file), 'package.json')]) stamps.add(path);
    const source =
      kept ?? (await readSourceFile(file, request?.type, !request || Boolean(request.clauses?.length)));
    const requests = kept?.edges ?? [
      ...source.outline.imports.map((request) => ({ request, guessed: false })),
      ...guessImports(source.outline, file).map((request) => ({ request, guessed: true })),
    ];
    const edges: Edge[] = [];
    for (const edge of requests) {
      const { specifier } = edge.request;
      if (isNodesOwn(specifier)) continue;
      // As it is written, the path may pass through a link that is later pointed elsewhere.
      if (isPath(specifier)) stamps.add(resolve(dirname(file), specifier));
      const followed = await this.#follow(edge, file, inPackage);
      // An install may be under way, so the next restart has to look again.
      if (this.#earlier && !followed.target) this.packageStamps.invalidate();
      edges.push(followed);
    }
    const module = { ...source, url, edges, inPackage };
    this.modules.set(url, module);
    return module;
  }

  async #follow(edge: Edge, importer: string, inPackage: boolean): Promise<Edge> {
    const { request, guessed } = edge;
    try {
      const isKept = edge.target && edge.target.package === undefined;
      const target = isKept ? edge.target : await resolveImport(request, importer, this.#conditions);
      if (target?.package !== undefined) {
        for (const path of [target.file, join(target.package, 'package.json')]) this.packageStamps.add(path);
      }
      const url = target && urlToRead(request, target);
      if (url !== undefined && !this.#begun.has(url)) {
        await this.read(url, inPackage || target?.package !== undefined, request);
      }
      return { request, guessed, target, url };
    } catch (error) {
      // esbuild may be unable to start by now, and a package that Node reads by itself is most likely where it was.
      if (edge.target && edge.url === undefined && isFile(edge.target.file)) return edge;
      return { request, guessed, reason: messageOf(error) };
    }
  }
}

/** The modules that the entry reaches by the edges that `follows` picks. */
export function reached(snapshot: Snapshot, follows: (edge: Edge) => boolean): Module[] {
  const found = new Set([snapshot.entry]);
  for (const { edges } of found) {
    for (const edge of edges) {
      const module = follows(edge) && snapshot.modules.get(edge.url ?? '');
      if (module) found.add(module);
    }
  }
  return [...found];
}

const isStatic = ({ request }: Edge) => request.kind === 'static';

export function errorIn(snapshot: Snapshot, { text, place }: Problem): InputError {
  return new InputError(`${placeIn(snapshot.label, snapshot.entry.file, place)}: ${text}`);
}

/** TypeScript has no use for an import that brought only types, and it may lead to nothing but declarations. */
export function isTypesOnly({ file }: Module, { request }: Edge): boolean {
  return isTypeScript(file) && request.clauses?.every(({ used }) => !used) === true;
}

/** The first `import` statement that leads nowhere. It explains a failed load, and does not prevent one. */
export function missingImport(snapshot: Snapshot): Problem | undefined {
  for (const module of reached(snapshot, isStatic)) {
    const edge = module.edges.find((it) => isStatic(it) && !it.target && !isTypesOnly(module, it));
    if (!edge) continue;
    const { specifier, at } = edge.request;
    const missing = isPath(specifier) ? `'${specifier}'` : `the package '${specifier}'; is it installed?`;
    const place = new Sources([module]).locate(placeAt(module.file, module.code, at));
    return { text: edge.reason ?? `cannot find ${missing}`, place };
  }
  return undefined;
}

async function take(
  label: string,
  url: string,
  conditions: readonly string[],
  earlier?: Snapshot,
): Promise<Snapshot> {
  const reader = new Reader(conditions, earlier);
  const entry = await reader.read(url, false);
  const { modules, ownStamps, packageStamps } = reader;
  const snapshot = { label, conditions, entry, modules, ownStamps, packageStamps };
  // Broken JavaScript that is loaded late, or inside a `try`, does not stop Node.
  const typed = reached(snapshot, ({ guessed }) => !guessed).filter(({ file }) => isTypeScript(file));
  const { problem } = [...reached(snapshot, isStatic), ...typed].find((module) => module.problem) ?? {};
  if (problem) throw errorIn(snapshot, problem);
  return snapshot;
}

/** A relative path or a package is found from the folder `from`. */
export async function takeSnapshot(
  module: string | URL,
  from: string,
  conditions: readonly string[] = [],
): Promise<Snapshot> {
  const name = String(module);
  const label = name.startsWith('file:///') ? shortPath(fileURLToPath(name)) : name;
  const refuse = (error: unknown) => new InputError(`${label}: ${messageOf(error)}`, { code: codeOf(error) });
  const file = await locate(name, from).catch((error: unknown) => Promise.reject(refuse(error)));
  return take(label, pathToFileURL(file).href, conditions).catch((error: unknown) => {
    throw error instanceof InputError ? error : refuse(error);
  });
}

/** The same own files, with the packages as they are on disk now. */
export function withPresentPackages(snapshot: Snapshot): Promise<Snapshot> {
  return take(snapshot.label, snapshot.entry.url, snapshot.conditions, snapshot);
}
