/** What one file of JavaScript imports and exports, and which of CommonJS's variables it counts on. */
import { type AnyNode, type Identifier, type Literal, type Program, parse } from 'acorn';
import { simple } from 'acorn-walk';

/** One name between the braces of an `import` or an `export`, or beside them. */
export interface Clause {
  /** In the module that it comes from; `*` is all of that module. */
  readonly name: string;
  readonly start: number;
  readonly end: number;
  /** The code uses the name as a value, and does not only re-export it. */
  readonly used: boolean;
}

export interface Import {
  readonly specifier: string;
  readonly kind: 'static' | 'dynamic' | 'require';
  /** Its `type` attribute. */
  readonly type?: string | undefined;
  /** The offset of the specifier in the code. */
  readonly at: number;
  /** Unset for an import without `from`. */
  readonly clauses?: readonly Clause[] | undefined;
}

/** An export that passes on what was imported. */
export interface Reexport extends Pick<Clause, 'start' | 'end'> {
  readonly from: Import;
  readonly clause: Clause;
}

export interface Outline {
  /** The file has `import` or `export` statements, or would not parse as CommonJS. */
  readonly isModule: boolean;
  readonly imports: readonly Import[];
  /** Imports whose specifier is computed, and has a `*` for each part that cannot be told. */
  readonly computed: readonly Import[];
  /** The paths that the file builds from its own folder, with a `*` for each unknown part. */
  readonly paths: readonly string[];
  readonly exports: ReadonlyMap<string, Reexport | undefined>;
  /** The specifiers of its `export *`. */
  readonly stars: readonly string[];
  /** CommonJS's variables that the file uses undeclared. `guarded` means that it copes with their absence. */
  readonly globals: ReadonlyMap<string, 'guarded' | 'needed'>;
}

export const NO_OUTLINE: Outline = {
  isModule: false,
  imports: [],
  computed: [],
  paths: [],
  exports: new Map(),
  stars: [],
  globals: new Map(),
};

const COMMONJS_VARIABLES = ['require', '__dirname', '__filename', 'module', 'exports'];
/** What does not parse is transpiled, so this must not be ahead of the running Node: `using` came with 24. */
const ecmaVersion = Number.parseInt(process.versions.node, 10) < 24 ? 2025 : 'latest';

const nameOf = (node: Identifier | Literal) => (node.type === 'Identifier' ? node.name : String(node.value));
const lastName = (node: AnyNode): string =>
  node.type === 'MemberExpression' ? lastName(node.property) : node.type === 'Identifier' ? node.name : '';

/** The text that an expression gives, with `.` for the file's folder and `*` for what cannot be told. */
function textOf(node: AnyNode | undefined): string {
  if (node?.type === 'Literal') return String(node.value);
  if (node?.type === 'BinaryExpression' && node.operator === '+')
    return textOf(node.left) + textOf(node.right);
  if (node?.type === 'TemplateLiteral') {
    return node.quasis
      .map(({ value, tail }, at) => value.cooked + (tail ? '' : textOf(node.expressions[at])))
      .join('');
  }
  return node && /^(__)?dirname$/.test(lastName(node)) ? '.' : '*';
}

function typeIn(node: AnyNode | null | undefined): string | undefined {
  if (node?.type === 'ObjectExpression') return node.properties.map(typeIn).find(Boolean);
  if (node?.type !== 'Property' && node?.type !== 'ImportAttribute') return undefined;
  const key = node.key.type === 'Literal' ? node.key.value : lastName(node.key);
  return key === 'with' ? typeIn(node.value) : key === 'type' ? textOf(node.value) : undefined;
}

/** All that may stand anywhere in a file, as against the statements of its top level. */
function readExpressions(tree: Program) {
  const calls: Import[] = [];
  const paths: string[] = [];
  const used = new Set<string>();
  const declared = new Set<string>();
  const tested = new Set<string>();
  const uses: Identifier[] = [];
  const tries: AnyNode[] = [];
  const call = (kind: Import['kind'], source: AnyNode | undefined, type?: string) =>
    source && calls.push({ specifier: textOf(source), kind, type, at: source.start });
  // `simple` has no type for the visitor of declared names.
  const declarations = { VariablePattern: ({ name }: Identifier) => declared.add(name) };
  simple(tree, {
    ...declarations,
    Identifier(node) {
      used.add(node.name);
      if (COMMONJS_VARIABLES.includes(node.name)) uses.push(node);
    },
    UnaryExpression: ({ operator, argument }) => operator === 'typeof' && tested.add(lastName(argument)),
    TryStatement: ({ block, handler }) => handler && tries.push(block),
    ImportExpression: ({ source, options }) => call('dynamic', source, typeIn(options)),
    CallExpression({ callee, arguments: args }) {
      if (callee.type === 'Identifier' && callee.name === 'require') call('require', args[0]);
      if (/^(join|resolve)$/.test(lastName(callee)))
        paths.push(['.', ...args.slice(1).map(textOf)].join('/'));
    },
    NewExpression: ({ callee, arguments: [path] }) => lastName(callee) === 'URL' && paths.push(textOf(path)),
  });
  const globals = new Map<string, 'guarded' | 'needed'>();
  for (const { name, start } of uses) {
    if (declared.has(name) || globals.get(name) === 'needed') continue;
    const guarded = tested.has(name) || tries.some((block) => block.start <= start && start < block.end);
    globals.set(name, guarded ? 'guarded' : 'needed');
  }
  return { calls, paths, used, globals };
}

function namesDeclaredBy(node: AnyNode | null): string[] {
  if (node?.type === 'VariableDeclaration') return node.declarations.flatMap(namesDeclaredBy);
  if (node?.type === 'ObjectPattern') return node.properties.flatMap(namesDeclaredBy);
  if (node?.type === 'ArrayPattern') return node.elements.flatMap(namesDeclaredBy);
  if (node?.type === 'Property') return namesDeclaredBy(node.value);
  if (node?.type === 'RestElement') return namesDeclaredBy(node.argument);
  if (node?.type === 'AssignmentPattern') return namesDeclaredBy(node.left);
  return node?.type === 'Identifier'
    ? [node.name]
    : node && 'id' in node
      ? namesDeclaredBy(node.id ?? null)
      : [];
}

function outlineOf(tree: Program): Outline {
  const { calls, paths, used, globals } = readExpressions(tree);
  const imports: Import[] = [];
  const exports = new Map<string, Reexport | undefined>();
  const stars: string[] = [];
  const imported = new Map<string, Pick<Reexport, 'from' | 'clause'>>();
  for (const node of tree.body) {
    if (!('source' in node) || !node.source) continue;
    const clauses: Clause[] = [];
    const { value, start: at } = node.source;
    const isBare = node.type === 'ImportDeclaration' && node.specifiers.length === 0 && at <= node.start + 7;
    const type = node.attributes.map(typeIn).find(Boolean);
    const from: Import = {
      specifier: String(value),
      kind: 'static',
      type,
      at,
      clauses: isBare ? undefined : clauses,
    };
    imports.push(from);
    if (node.type === 'ExportAllDeclaration') {
      if (node.exported) exports.set(nameOf(node.exported), undefined);
      else stars.push(from.specifier);
      clauses.push({ name: '*', start: at, end: at, used: true });
      continue;
    }
    for (const part of node.specifiers) {
      const { start, end } = part;
      const local = nameOf(part.local);
      if (part.type === 'ExportSpecifier') {
        const clause = { name: local, start, end, used: false };
        clauses.push(clause);
        exports.set(nameOf(part.exported), { from, clause, start, end });
        continue;
      }
      const whole = part.type === 'ImportDefaultSpecifier' ? 'default' : '*';
      const name = part.type === 'ImportSpecifier' ? nameOf(part.imported) : whole;
      const clause = { name, start, end, used: used.has(local) };
      clauses.push(clause);
      imported.set(local, { from, clause });
      globals.delete(local);
    }
  }
  for (const node of tree.body) {
    if (node.type === 'ExportDefaultDeclaration') exports.set('default', undefined);
    if (node.type !== 'ExportNamedDeclaration' || node.source) continue;
    for (const name of namesDeclaredBy(node.declaration ?? null)) exports.set(name, undefined);
    for (const { local, exported, start, end } of node.specifiers) {
      const origin = imported.get(nameOf(local));
      exports.set(nameOf(exported), origin && { ...origin, start, end });
    }
  }
  const isComputed = ({ specifier }: Import) => specifier.includes('*');
  return {
    isModule: tree.sourceType === 'module',
    imports: [...imports, ...calls.filter((it) => !isComputed(it))],
    computed: calls.filter(isComputed),
    ...{ paths, exports, stars, globals },
  };
}

/** Parses `code` as CommonJS if it can be that, which is how Node decides too. */
export function parseCode(code: string, locations = false): Program | undefined {
  for (const sourceType of ['script', 'module'] as const) {
    try {
      return parse(code, {
        ecmaVersion,
        sourceType,
        locations,
        allowReturnOutsideFunction: sourceType === 'script',
      });
    } catch {
      // The code is of the other source type, or of neither.
    }
  }
  return undefined;
}

/** Returns `undefined` for code that this Node could not parse. */
export function readOutline(code: string): Outline | undefined {
  const tree = parseCode(code);
  try {
    return tree && outlineOf(tree);
  } catch (error) {
    // Generated code can nest deeper than a walk has stack for. Node can still run it.
    if (error instanceof RangeError) return { ...NO_OUTLINE, isModule: tree?.sourceType === 'module' };
    throw error;
  }
}
