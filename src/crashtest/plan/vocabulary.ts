/** Finds the words that a callback tests for, such as `on` and `off`. No odd text would reach the code behind them. */
import type { AnyNode, Node } from 'acorn';
import { full } from 'acorn-walk';
import { errno } from '../../base/errno.ts';
import { parseCode } from '../../isolation/loader/outline.ts';
import { parseFunction } from './source-text.ts';

const MAX_WORDS = 8;
const WORD = /^\w[\w.-]{0,23}$/;
const TYPE_NAMES = ['undefined', 'string', 'number', 'object', 'function', 'boolean', 'bigint'];

/** The strings in `tree` that are compared, listed or used as keys, and the alternatives of its patterns. */
function wordsIn(tree: Node, isTable: boolean): unknown[] {
  const words: unknown[] = [];
  full(tree, (node) => {
    const take = (part: typeof node | null | undefined) => part?.type === 'Literal' && words.push(part.value);
    if (node.type === 'BinaryExpression' && /^[=!]=/.test(node.operator))
      [node.left, node.right].forEach(take);
    else if (node.type === 'SwitchCase') take(node.test);
    else if (node.type === 'ArrayExpression') node.elements.forEach(take);
    else if (node.type === 'Literal' && node.regex?.pattern.includes('|'))
      words.push(...node.regex.pattern.replace(/\\./g, ' ').split(/[^\w.-]+/));
    else if (node.type === 'ObjectExpression' && isTable && node === tree) {
      for (const { key } of node.properties.filter((part) => part.type === 'Property')) {
        if (key.type === 'Identifier') words.push(key.name);
        else take(key);
      }
    }
  });
  return words;
}

/** The literal list, set, map, object or pattern that `value` is, if any. */
function tableIn(value: AnyNode | null | undefined): Node | undefined {
  // As in `Object.freeze([…])`.
  if (value?.type === 'CallExpression' && value.callee.type === 'MemberExpression') {
    return 'name' in value.callee.property && value.callee.property.name === 'freeze'
      ? tableIn(value.arguments[0])
      : undefined;
  }
  if (value?.type === 'NewExpression')
    return 'name' in value.callee && /^(Set|Map)$/.test(value.callee.name) ? value : undefined;
  return (value && /^(Array|Object)Expression$/.test(value.type)) ||
    (value?.type === 'Literal' && value.regex)
    ? value
    : undefined;
}

/** The top-level lists, sets, maps, objects and patterns of `code` that have one of these names. */
function tablesNamed(code: string, names: ReadonlySet<string>): Node[] {
  return (parseCode(code)?.body ?? [])
    .map((node) => (node.type === 'ExportNamedDeclaration' ? node.declaration : node))
    .flatMap((node) => (node?.type === 'VariableDeclaration' ? node.declarations : []))
    .flatMap(({ id, init }) => (id.type === 'Identifier' && names.has(id.name) && tableIn(init)) || []);
}

/** The words in the function with this `text`, and in the top-level tables of `codes` that the function names. */
export function vocabularyOf(text: string, ...codes: string[]): string[] {
  const body = parseFunction(text)?.node.body;
  if (!body) return [];
  const names = new Set<string>();
  full(body, (node) => node.type === 'Identifier' && names.add(node.name));
  const tables = codes.flatMap((code) => tablesNamed(code, names));
  const words = [...wordsIn(body, false), ...tables.flatMap((table) => wordsIn(table, true))];
  return [...new Set(words)]
    .filter((word) => typeof word === 'string')
    .filter((word) => WORD.test(word) && !TYPE_NAMES.includes(word) && !Object.hasOwn(errno, word))
    .slice(0, MAX_WORDS);
}
