/** Turns a snapshot into what a worker is sent, which leaves to Node all that Node can do. */
import { pathToFileURL } from 'node:url';
import {
  dataModule,
  isDrivercore,
  type Program,
  type ProgramFile,
  type Route,
  routeKey,
} from '../../transport/program.ts';
import { Interop } from './interop.ts';
import { type Edge, isTypesOnly, type Module, reached, type Snapshot } from './snapshot.ts';
import { isTypeScript } from './source-file.ts';

export interface ProgramOptions {
  /** The driver's own files cannot be had from disk: they have changed, or may not be read. */
  readonly fromMemory?: boolean | undefined;
  /** Added to each URL, so that Node runs cached files again. It must be new to the thread. */
  readonly revision?: number | undefined;
  /** Edits the JavaScript of one file. No line may move. */
  readonly transform?: ((code: string, file: string) => string) | undefined;
}

export function programOf(
  snapshot: Snapshot,
  { fromMemory = false, revision, transform }: ProgramOptions = {},
): Program {
  const interop = new Interop(snapshot);
  const named = new Set(reached(snapshot, ({ guessed }) => !guessed));
  const files = new Map<string, ProgramFile>();
  for (const module of snapshot.modules.values()) {
    const { url, format } = module;
    // JSON that only a computed `require` reaches may be data that the driver writes, so Node reads it from disk.
    if (format === 'json' && !named.has(module)) continue;
    const linked = interop.codeOf(module);
    const code = transform && format !== 'json' && !module.problem ? transform(linked, module.file) : linked;
    const verbatim = module.verbatim && code === module.code;
    const wrapper =
      format === 'commonjs' && (fromMemory || !verbatim) ? interop.wrapperOf(module) : undefined;
    files.set(url, { format, code, verbatim, wrapper });
  }
  const fresh = revision !== undefined;
  const tagged = (url: string) => (fresh && !url.includes('?') ? `${url}?${revision}` : url);

  function routeOf(importer: Module, edge: Edge): Route | undefined {
    const { request, target, url: own } = edge;
    if (!target) return isTypesOnly(importer, edge) ? { url: dataModule(''), forced: false } : undefined;
    const plain = (own ?? pathToFileURL(target.file).href) + target.query;
    const url = own !== undefined && request.kind !== 'require' ? tagged(plain) : plain;
    const facade = interop.facadeOf(importer, edge, url);
    const isOwn = own !== undefined && target.package === undefined;
    const overrides = isDrivercoreElsewhere(edge) || (isTypeScript(importer.file) && !target.native);
    const isSynthetic = facade !== undefined || url !== plain || own?.includes('?') === true;
    return { url: facade ?? url, forced: overrides || isSynthetic || (isOwn && fromMemory) };
  }

  const routes = new Map<string, Route>();
  const required = new Set<string>();
  let needsHooks = fromMemory || fresh || !files.get(snapshot.entry.url)?.verbatim;
  for (const module of snapshot.modules.values()) {
    for (const edge of module.edges) {
      const { specifier, kind, type } = edge.request;
      const route = routeOf(module, edge);
      if (!route) continue;
      const file = files.get(edge.url ?? '');
      routes.set(routeKey(module.url, specifier, kind === 'require' ? kind : type), route);
      if (kind === 'require') {
        if (file?.format === 'module') required.add(route.url);
        continue;
      }
      // A file that is imported late must still be the one that was read with the rest.
      const isLate = file !== undefined && kind === 'dynamic' && !edge.guessed;
      needsHooks ||= route.forced || !edge.target?.native || file?.verbatim === false || isLate;
    }
  }
  return { entry: tagged(snapshot.entry.url), files, routes, needsHooks, required: [...required], fresh };
}

const isDrivercoreElsewhere = ({ request, target }: Edge) =>
  isDrivercore(request.specifier) && !target?.native;
