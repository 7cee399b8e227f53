/** Makes those imports link that TypeScript's tools accept and Node does not: of types, of JSON, and of CommonJS. */
import { createRequire } from 'node:module';
import { dataModule } from '../../transport/program.ts';
import type { Clause, Import } from './outline.ts';
import type { Edge, Module, Snapshot } from './snapshot.ts';
import { isTypeScript } from './source-file.ts';

/** The export of a facade that has all of a CommonJS module's properties, which a real namespace cannot. */
const WHOLE = 'module.namespace';
const quote = JSON.stringify;

/** Exports the properties `names` of the variable `value`. */
function exportsOf(names: Iterable<string>): string {
  return [...new Set(names)]
    .filter((name) => name !== 'default' && name !== '*')
    .map(
      (name, at) =>
        `let $${at}; try { $${at} = value[${quote(name)}]; } catch {} export { $${at} as ${quote(name)} };`,
    )
    .join('');
}

function lex(code: string): { exports: string[]; reexports: string[] } {
  try {
    // Node finds CommonJS's exports with this lexer too. Its JavaScript build needs no `init`.
    const lexer: typeof import('cjs-module-lexer') = createRequire(import.meta.url)('cjs-module-lexer');
    return lexer.parse(code);
  } catch {
    return { exports: [], reexports: [] };
  }
}

export class Interop {
  readonly #modules: Snapshot['modules'];
  /** Names that are asked of a module, and that only CommonJS behind its `export *` can have. */
  readonly #throughStar = new Map<Edge, string[]>();
  readonly #names = new Map<Module, Set<string>>();

  constructor({ modules }: Snapshot) {
    this.#modules = modules;
    for (const edge of [...modules.values()].flatMap(({ edges }) => edges)) {
      for (const { name } of edge.request.clauses ?? []) this.#ask(this.#target(edge), name, new Set());
    }
  }

  /** The code of `module`, less the names of types that one file alone does not show to be types. */
  codeOf(module: Module): string {
    if (!isTypeScript(module.file)) return module.code;
    const edits = new Map<number, { end: number; text: string }>();
    const erase = ({ start, end }: Pick<Clause, 'start' | 'end'>) => {
      const comma = module.code[end] === ',';
      const isAlone = !comma && module.code.startsWith('import ', start - 7);
      edits.set(start, { end: end + Number(comma), text: isAlone ? '{}' : '' });
    };
    const exported = new Set<Clause>();
    for (const [name, reexport] of module.outline.exports) {
      if (reexport && this.#provides(module, name, new Set())) exported.add(reexport.clause);
      else if (reexport) erase(reexport);
    }
    for (const request of module.outline.imports) {
      for (const clause of request.clauses ?? []) {
        const { name, start, end, used } = clause;
        if (name !== '*' && !used && !exported.has(clause)) erase(clause);
        if (name !== '*' || start === end || !this.#target(edgeOf(module, request))?.exportsObject) continue;
        edits.set(start, { end, text: `{ ${quote(WHOLE)}${module.code.slice(start + 1, end)} }` });
      }
    }
    return [...edits]
      .sort(([a], [b]) => b - a)
      .reduce((code, [start, { end, text }]) => code.slice(0, start) + text + code.slice(end), module.code);
  }

  /** An ES module that runs a CommonJS one, and has the exports that Node would give it. */
  wrapperOf(module: Module): string {
    return `import { Module } from 'node:module'; const value = Module._load(${quote(module.file)});
      export default value; ${exportsOf(this.#namesOf(module))}`;
  }

  /** The URL of a module that stands between `importer` and `url`, if Node would not link the two as they are meant. */
  facadeOf(importer: Module, edge: Edge, url: string): string | undefined {
    const { kind, type, specifier } = edge.request;
    const target = this.#target(edge);
    if (!target?.exportsObject || kind === 'require' || type === 'json') return undefined;
    // Node resolves a specifier once for each file, so one facade serves all its imports of it.
    const alike = importer.edges.filter(
      ({ request }) => request.specifier === specifier && request.type === type && request.kind !== 'require',
    );
    const names = alike.flatMap((it) => [
      ...(it.request.clauses ?? []).map(({ name }) => name),
      ...(this.#throughStar.get(it) ?? []),
    ]);
    const isJson = target.format === 'json';
    const beyondNode = isJson || isTypeScript(importer.file) || !edge.target?.native;
    const known = (name: string) => name === 'default' || name === '*' || this.#namesOf(target).has(name);
    if (!beyondNode && names.every(known)) return undefined;
    const unwraps = (beyondNode || !importer.verbatim) && !/\.m[jt]s$/.test(importer.file);
    const isLate = beyondNode && alike.some(({ request }) => request.kind === 'dynamic');
    // `import()` resolves to what a module's `then` gives it.
    const late = isLate ? 'export const then = (resolve) => resolve(whole());' : '';
    const isWhole = isTypeScript(importer.file) && names.includes('*');
    return dataModule(`import value from ${quote(url)} ${isJson ? "with { type: 'json' }" : ''};
      ${exportsOf([...names, ...(names.includes('*') ? this.#namesOf(target) : [])])}
      const main = ${unwraps ? 'value?.__esModule ? value.default : value' : 'value'};
      export { main as default };
      const whole = () => ({ ...value, default: main }); ${late}
      ${isWhole ? `const all = whole(); export { all as ${quote(WHOLE)} };` : ''}`);
  }

  #target(edge: Edge | undefined): Module | undefined {
    return this.#modules.get(edge?.url ?? '');
  }

  #stars(module: Module, specifiers = module.outline.stars): (Edge | undefined)[] {
    return specifiers.map((specifier) => module.edges.find(({ request }) => request.specifier === specifier));
  }

  /** The names that `module` can be seen to export without running it. */
  #namesOf(module: Module): Set<string> {
    const known = this.#names.get(module);
    if (known) return known;
    const lexed = module.format === 'commonjs' ? lex(module.code) : undefined;
    const keys =
      module.format === 'json' && !module.problem ? Object.keys({ ...JSON.parse(module.code) }) : [];
    const names = new Set([...keys, ...(lexed?.exports ?? module.outline.exports.keys())]);
    this.#names.set(module, names);
    for (const edge of this.#stars(module, lexed?.reexports)) {
      const target = this.#target(edge);
      for (const name of target ? this.#namesOf(target) : []) if (name !== 'default') names.add(name);
    }
    return names;
  }

  /** Whether `module` may export a value called `name`. False only when it certainly does not. */
  #provides(module: Module | undefined, name: string, seen: Set<string>): boolean {
    if (!module || module.exportsObject || name === '*') return true;
    if (seen.has(`${name} ${module.url}`)) return false;
    seen.add(`${name} ${module.url}`);
    const { exports } = module.outline;
    const reexport = exports.get(name);
    if (reexport)
      return this.#provides(this.#target(edgeOf(module, reexport.from)), reexport.clause.name, seen);
    return (
      exports.has(name) || this.#stars(module).some((edge) => this.#provides(this.#target(edge), name, seen))
    );
  }

  /** Assigns `name` to the first CommonJS module behind `module`'s `export *`. Returns whether there was one. */
  #ask(module: Module | undefined, name: string, seen: Set<Module>): boolean {
    if (!module?.outline.stars.length || seen.has(module) || this.#namesOf(module).has(name)) return false;
    seen.add(module);
    return this.#stars(module).some((edge) => {
      if (!edge || !this.#target(edge)?.exportsObject) return this.#ask(this.#target(edge), name, seen);
      this.#throughStar.set(edge, [...(this.#throughStar.get(edge) ?? []), name]);
      return true;
    });
  }
}

const edgeOf = (module: Module, request: Import) => module.edges.find((edge) => edge.request === request);
