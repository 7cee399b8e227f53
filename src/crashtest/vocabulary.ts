/** The words that a callback knows, such as `on` and `off`: no odd text would reach the code behind them. */
import { type Node, parseExpressionAt } from 'acorn';
import { full } from 'acorn-walk';
import { errno } from '../base/errno.ts';
import { PARSER_OPTIONS, parseFunction } from './source-text.ts';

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

/** The top-level list, set, map, object or pattern with this name. */
function tableNamed(code: string, name: string): Node | undefined {
  const declaration = String.raw`^(?:var|let|const) ${name.replaceAll('$', '\\$')} = (?:/\* @__PURE__ \*/ )?`;
  const found = new RegExp(String.raw`${declaration}(?:Object\.freeze\()?(?=[[{/]|new (Set|Map))`, 'm').exec(
    code,
  );
  try {
    const value = found ? parseExpressionAt(code, found.index + found[0].length, PARSER_OPTIONS) : undefined;
    // The declaration may go on to another name.
    return value?.type === 'SequenceExpression' ? value.expressions[0] : value;
  } catch {
    // It was text inside a template.
    return undefined;
  }
}

/** Those in the function with this `text`, and in the tables of `code` that it names. */
export function vocabularyOf(text: string, code: string): string[] {
  const body = parseFunction(text)?.node.body;
  if (!body) return [];
  const names = new Set<string>();
  full(body, (node) => node.type === 'Identifier' && names.add(node.name));
  const tables = [...names].flatMap((name) => tableNamed(code, name) ?? []);
  const words = [...wordsIn(body, false), ...tables.flatMap((table) => wordsIn(table, true))];
  return [...new Set(words)]
    .filter((word) => typeof word === 'string')
    .filter((word) => WORD.test(word) && !TYPE_NAMES.includes(word) && !Object.hasOwn(errno, word))
    .slice(0, MAX_WORDS);
}
