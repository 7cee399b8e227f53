/** What the tester reads out of a driver's code: parameter names, constants and where things stand. */
import { type Function as FunctionNode, type Node, parseExpressionAt } from 'acorn';
import { full, recursive } from 'acorn-walk';
import { errno } from '../../base/errno.ts';
import { parseCode } from '../../isolation/loader/outline.ts';
import { placeAt, positionOf } from '../../isolation/loader/stacks.ts';

const PARSER_OPTIONS = { ecmaVersion: 'latest', sourceType: 'module' } as const;

/** A function's text, which may be a method's, as a tree whose positions are `shift` too high. */
export function parseFunction(text: string): { node: FunctionNode; shift: number } | undefined {
  for (const [before, after] of [
    ['', ''],
    ['{', '}'],
  ] as const) {
    try {
      const parsed = parseExpressionAt(before + text + after, 0, PARSER_OPTIONS);
      const [property] = parsed.type === 'ObjectExpression' ? parsed.properties : [];
      const node = property?.type === 'Property' ? property.value : parsed;
      if (node.type === 'FunctionExpression' || node.type === 'ArrowFunctionExpression') {
        return { node, shift: before.length };
      }
    } catch {
      // It is in the other form, or is native code.
    }
  }
  return undefined;
}

/** The parameters that an op must be given, after `dev`. One that is taken apart is `{}` or `[]`. */
export function parametersOf(text: string): string[] {
  const parameters = parseFunction(text)?.node.params.slice(1) ?? [];
  const optional = parameters.findIndex(({ type }) => type === 'AssignmentPattern' || type === 'RestElement');
  return parameters
    .slice(0, optional < 0 ? undefined : optional)
    .map((it) => (it.type === 'Identifier' ? it.name : it.type === 'ArrayPattern' ? '[]' : '{}'));
}

/** The whole numbers that the code mentions, each once, the largest first: those are likeliest to be IDs. */
export function constantsOf(codes: Iterable<string>): number[] {
  const found = new Set<number>();
  for (const tree of [...codes].flatMap((code) => parseCode(code) ?? [])) {
    full(tree, (node) => {
      // A walk does not visit a key that is not computed.
      const literal = node.type === 'Property' ? node.key : node;
      const value = literal.type === 'Literal' && typeof literal.value === 'number' ? literal.value : 0;
      if (Number.isInteger(value) && value > 0 && value < 2 ** 32) found.add(value);
    });
  }
  return [...found].sort((a, b) => b - a);
}

/** Whether an expression that does not spell `returned` out can have it as its value. */
function mayGive(expression: string, returned: string): boolean {
  const [, negated = ''] = /^-(?:\w+\.)*(\w+)$/.exec(expression) ?? [];
  if (/^(0|void 0|undefined|-\d+)$/.test(expression) || Object.hasOwn(errno, negated)) return false;
  return !expression.endsWith('.length') || /^\d+$/.test(returned);
}

/** Where in `text` the function returns `returned`; its start when that cannot be told. */
function offsetOfReturn(text: string, returned: string): number {
  const parsed = parseFunction(text);
  if (!parsed) return 0;
  const results: Node[] = [];
  recursive(parsed.node.body, undefined, {
    Function() {},
    ReturnStatement({ argument }) {
      if (argument) results.push(argument);
    },
  });
  const textOf = ({ start, end }: Node) => text.slice(start - parsed.shift, end - parsed.shift);
  const names = returned.split('|');
  const spelled = results.filter((result) =>
    textOf(result)
      .split(/[\s?:]+/)
      .some((word) => names.some((name) => word === name || word.endsWith(`.${name}`))),
  );
  const computed = results.filter((result) => mayGive(textOf(result), returned));
  const [only, other] = spelled.length > 0 ? spelled : computed;
  return only && (!other || spelled.length > 0) ? (spelled.at(-1) ?? only).start - parsed.shift : 0;
}

/** A one-frame stack for the function with this text. `returned` has the spellings of a result, with `|` between. */
export function frameOf(
  files: ReadonlyMap<string, string>,
  text: string,
  returned?: string,
): string | undefined {
  // The entry comes last, and is the likeliest.
  const [file, code] = [...files].findLast(([, code]) => code.includes(text)) ?? [];
  if (file === undefined || code === undefined) return undefined;
  const offset = code.indexOf(text) + (returned === undefined ? 0 : offsetOfReturn(text, returned));
  return `    at ${positionOf(placeAt(file, code, offset))}`;
}
