/** Reads a driver's code for parameter names, constants and the positions of callbacks. */
import { type Function as FunctionNode, type Node, parseExpressionAt } from 'acorn';
import { full, recursive } from 'acorn-walk';
import { errno } from '../../base/errno.ts';
import { parseCode } from '../../isolation/loader/outline.ts';
import { placeAt, positionOf } from '../../isolation/loader/stacks.ts';

const PARSER_OPTIONS = { ecmaVersion: 'latest', sourceType: 'module' } as const;

/** Parses the text of a function or a method. Subtract `shift` from a position in the tree to get one in `text`. */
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
      // The text is in the other form, or is native code.
    }
  }
  return undefined;
}

/** The names of an op's required parameters, after `dev`. A destructured parameter is named `{}` or `[]`. */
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

/** Whether `expression` could evaluate to `returned`, given that its text does not contain that value. */
function mayGive(expression: string, returned: string): boolean {
  const [, negated = ''] = /^-(?:\w+\.)*(\w+)$/.exec(expression) ?? [];
  if (/^(0|void 0|undefined|-\d+)$/.test(expression) || Object.hasOwn(errno, negated)) return false;
  return !expression.endsWith('.length') || /^\d+$/.test(returned);
}

/** The offset in `text` at which the function returns `returned`, or 0 when that cannot be told. */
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

/**
 * A one-frame stack for the function with this text, at the `return` of `returned` if that is given. `returned` lists
 * the spellings of one result, separated by `|`.
 */
export function frameOf(
  files: ReadonlyMap<string, string>,
  text: string,
  returned?: string,
): string | undefined {
  // The entry file comes last, and is the likeliest to hold the function.
  const [file, code] = [...files].findLast(([, code]) => code.includes(text)) ?? [];
  if (file === undefined || code === undefined) return undefined;
  const offset = code.indexOf(text) + (returned === undefined ? 0 : offsetOfReturn(text, returned));
  return `    at ${positionOf(placeAt(file, code, offset))}`;
}
