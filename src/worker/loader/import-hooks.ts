/** Node's module hooks for `import`. The same two functions serve `registerHooks` and the thread of `register`. */
import {
  isDrivercore,
  type Program,
  type ProgramFile,
  type Route,
  routeKey,
  withoutQuery,
} from '../../transport/program.ts';

interface HookContext {
  readonly parentURL?: string | undefined;
  readonly conditions?: Iterable<string> | undefined;
  readonly importAttributes?: { readonly type?: string | undefined } | undefined;
}

/** Returns a promise when the hooks run in the thread of `register`. */
export type NextHook = (specifier: string, context: HookContext) => unknown;
export type Hook = (specifier: string, context: HookContext, next: NextHook) => unknown;

/** All programs that this thread has been given. A later one's files replace an earlier one's. */
export const files = new Map<string, ProgramFile>();
export const routes = new Map<string, Route>();

export function addProgram(program: Program): void {
  for (const [url, file] of program.files) files.set(url, file);
  for (const [key, route] of program.routes) routes.set(key, route);
}

/** `registerHooks` sees `require` too, but `patches/require.ts` serves that on every version of Node. */
const isRequire = ({ conditions = [] }: HookContext) => [...conditions].includes('require');

export const resolve: Hook = (specifier, context, next) => {
  if (isRequire(context)) return next(specifier, context);
  const route = routes.get(routeKey(context.parentURL ?? '', specifier, context.importAttributes?.type));
  if (!route) {
    if (files.has(withoutQuery(specifier))) return { url: specifier, shortCircuit: true };
    return next(specifier, isDrivercore(specifier) ? { ...context, parentURL: import.meta.url } : context);
  }
  const routed = { url: route.url, shortCircuit: true };
  if (route.forced) return routed;
  try {
    const found = next(specifier, context);
    return found instanceof Promise ? found.catch(() => routed) : found;
  } catch {
    return routed;
  }
};

export const load: Hook = (url, context, next) => {
  const file = isRequire(context) ? undefined : (files.get(url) ?? files.get(withoutQuery(url)));
  // A query is the usual way to ask for a file afresh.
  if (!file || (file.verbatim && !files.has(url))) return next(url, context);
  const { format, code, wrapper } = file;
  if (wrapper !== undefined) return { format: 'module', source: wrapper, shortCircuit: true };
  // Given the source of CommonJS, Node would run it with a lesser `require`.
  if (format === 'commonjs') return next(url, context);
  if (format === 'json' && context.importAttributes?.type !== 'json') return next(url, context);
  return { format, source: code, shortCircuit: true };
};
