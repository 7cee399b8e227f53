/**
 * Writes every possible mutation into a driver's file at once, each behind a switch, so that no mutant needs a build.
 */
import type { AnyNode } from 'acorn';
import { fullAncestor } from 'acorn-walk';
import { parseCode } from '../../isolation/loader/outline.ts';
import { type SiteKind, SWITCH } from './protocol.ts';

/** Lines and columns are those of the JavaScript, from 1. */
export interface MutationSite {
  readonly kind: SiteKind;
  readonly line: number;
  readonly column: number;
}

const DROPPABLE = new Set([
  'ExpressionStatement',
  'ReturnStatement',
  'ThrowStatement',
  'BreakStatement',
  'ContinueStatement',
]);
const OPERANDS = new Set(['Identifier', 'MemberExpression']);

function kindsOf(node: AnyNode, parent: AnyNode): SiteKind[] {
  if (DROPPABLE.has(node.type)) return 'directive' in node && node.directive ? [] : ['statement'];
  if ('test' in parent && parent.test === node && parent.type !== 'SwitchCase') return ['condition'];
  if (node.type === 'Literal' && typeof node.value === 'number') return ['constant'];
  const isArgument =
    (parent.type === 'CallExpression' || parent.type === 'NewExpression') && parent.callee !== node;
  const isOperand =
    parent.type === 'BinaryExpression' || (parent.type === 'AssignmentExpression' && parent.right === node);
  return OPERANDS.has(node.type) && (isArgument || isOperand) ? ['operand'] : [];
}

/**
 * Inserts text but never a line break, so line numbers hold. Top-level code is left alone, since it has run before
 * any mutation is switched on. The sites are numbered from `first`.
 */
export function rewrite(code: string, first = 0): { code: string; sites: MutationSite[] } {
  const sites: MutationSite[] = [];
  const [opening, closing] = [new Map<number, string>(), new Map<number, string>()];
  const tree = parseCode(code, true);
  if (!tree) return { code, sites };
  // Inner nodes are visited first.
  fullAncestor(tree, (node, _, ancestors) => {
    const parent = ancestors.at(-2);
    if (!parent || !node.loc || !ancestors.some((it) => it !== node && it.type.includes('Function'))) return;
    for (const kind of kindsOf(node, parent)) {
      const site =
        first + sites.push({ kind, line: node.loc.start.line, column: node.loc.start.column + 1 }) - 1;
      const call = `${SWITCH}.${kind === 'condition' ? kind : 'value'}(${site}, (`;
      const [before, after] =
        kind === 'statement' ? [`{ if (${SWITCH}.statement(${site})) `, ' }'] : [call, '))'];
      opening.set(node.start, before + (opening.get(node.start) ?? ''));
      closing.set(node.end, (closing.get(node.end) ?? '') + after);
    }
  });
  const cuts = [...new Set([0, ...opening.keys(), ...closing.keys()])].sort((a, b) => a - b);
  const pieces = cuts.map(
    (at, index) => (closing.get(at) ?? '') + (opening.get(at) ?? '') + code.slice(at, cuts[index + 1]),
  );
  return { code: pieces.join(''), sites };
}
