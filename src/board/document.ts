/** A YAML or JSON file as plain data that remembers where each part was written. */
import {
  Composer,
  type Document,
  isAlias,
  isMap,
  isScalar,
  Lexer,
  LineCounter,
  type ParsedNode,
  Parser,
  type Scalar,
} from 'yaml';
import { InputError } from '../base/errors.ts';
import { withoutStacks } from '../base/patches.ts';
import { exactInteger } from '../input/json.ts';
import { type Path, type Problem, quoted } from '../input/shape.ts';
import { NO_BREAK_LAYOUT, withoutWrapping } from './pasted.ts';

const MAX_DEPTH = 64;
const MAX_TOKENS = 1_000_000;
/** Counting what an alias stands for each time that it is used. */
const MAX_VALUES = 2_000_000;

/** One value. Its aliases share it, so `value` must not be changed. */
interface Part {
  readonly value: unknown;
  readonly offset: number;
  /** For a scalar without quotes: as it was typed. */
  readonly bare?: string;
  readonly children?: ReadonlyMap<string | number, Child>;
  readonly size: number;
  readonly depth: number;
}

interface Child {
  readonly part: Part;
  readonly keyOffset: number;
}

function scalarValue({ value, source }: Scalar.Parsed): unknown {
  if (typeof value !== 'bigint') return value;
  return value === 0n && source.startsWith('-') ? -0 : exactInteger(value);
}

export class BoardDocument {
  readonly file: string;
  /** JSON has no hexadecimal, so its numbers say less about what their writer meant. */
  readonly isJson: boolean;
  readonly #text: string;
  readonly #lines = new LineCounter();
  readonly #anchors = new Map<string, Part | 'open'>();
  readonly #root: Part;

  constructor(text: string, file: string) {
    this.file = file;
    this.#text = withoutWrapping(text);
    this.isJson = /^\s*\{\s*"/.test(this.#text);
    this.#root = this.#partOf(this.#parse().contents, 0);
  }

  get value(): unknown {
    return this.#root.value;
  }

  /** `FILE:LINE:COLUMN` of the value at `path`, or of the nearest one above it. */
  placeOf(path: Path, inKey = false): string {
    const { part, keyOffset, found } = this.#follow(path);
    return this.#place(inKey && found ? keyOffset : part.offset);
  }

  /** How the scalar at `path` was typed, if it has no quotes, and what follows it. */
  bareAt(path: Path): { readonly text: string; readonly after: string } | undefined {
    const { part, found } = this.#follow(path);
    if (!found || part.bare === undefined) return undefined;
    const end = part.offset + part.bare.length;
    return { text: part.bare, after: this.#text.slice(end, end + 100) };
  }

  /** One error that lists `problems` in the order of the file. */
  refuse(problems: readonly Problem[]): InputError {
    const MOST_SHOWN = 20;
    const lines = problems
      .map((problem) => ({ ...problem, offset: this.#follow(problem.path).part.offset }))
      .sort((a, b) => a.offset - b.offset)
      .map(({ path, inKey, message }) => `${this.placeOf(path, inKey)}: ${message}`);
    const distinct = [...new Set(lines)];
    const rest = distinct.length > MOST_SHOWN ? ['and more'] : [];
    return new InputError([...distinct.slice(0, MOST_SHOWN), ...rest].join('\n'));
  }

  #follow(path: Path): Child & { found: boolean } {
    let at: Child = { part: this.#root, keyOffset: 0 };
    for (const step of path) {
      const next = at.part.children?.get(step);
      if (!next) return { ...at, found: false };
      at = next;
    }
    return { ...at, found: true };
  }

  #place(offset: number): string {
    const { line, col } = this.#lines.linePos(offset);
    return `${this.file}:${line}:${col}`;
  }

  #errorAt(offset: number, cause: string): InputError {
    return new InputError(`${this.#place(offset)}: ${cause}`);
  }

  /** Feeds the parser by hand, to stop at the first sign of nesting that would overflow the stack. */
  *#tokens() {
    const parser = new Parser(this.#lines.addNewLine);
    this.#lines.addNewLine(0);
    let count = 0;
    for (const lexeme of new Lexer().lex(this.#text)) {
      // Each costs some hundreds of bytes until the file is parsed.
      if (++count > MAX_TOKENS)
        throw this.#errorAt(parser.offset, `the file passes the limit of ${MAX_TOKENS} YAML tokens`);
      for (const token of parser.next(lexeme)) {
        yield token;
        // Only the first error is shown, and each one is costly.
        if (token.type === 'error') return;
      }
      // The stack also holds the document and the scalar being read.
      if (parser.stack.length > MAX_DEPTH + 2) throw this.#tooDeep(parser.offset);
    }
    yield* parser.end();
  }

  #tooDeep(offset: number): InputError {
    return this.#errorAt(offset, `nested deeper than the limit of ${MAX_DEPTH} levels`);
  }

  #parse(): Document.Parsed {
    // The library's own check for repeated keys takes quadratic time.
    const composer = new Composer({ uniqueKeys: false, resolveKnownTags: false, intAsBigInt: true });
    const [document, ...more] = withoutStacks(() => [
      ...composer.compose(this.#tokens(), true, this.#text.length),
    ]);
    if (!document) throw this.#errorAt(0, 'the file is empty');
    const noBreak = NO_BREAK_LAYOUT.exec(this.#text);
    if (noBreak)
      throw this.#errorAt(noBreak.index + noBreak[0].length - 1, 'a no-break space; type an ordinary one');
    const problem = document.errors[0] ?? document.warnings.find(({ code }) => code === 'TAG_RESOLVE_FAILED');
    if (problem)
      throw this.#errorAt(problem.pos[0], `not valid ${this.isJson ? 'JSON' : 'YAML'}: ${problem.message}`);
    const second = more.find(({ contents }) => !isScalar(contents) || contents.value !== null);
    if (second)
      throw this.#errorAt(second.range[0], "a second document; a board is one, so remove this '---'");
    return document;
  }

  #partOf(node: ParsedNode | null, emptyOffset: number): Part {
    if (node === null) return { value: null, offset: emptyOffset, size: 1, depth: 0 };
    const [offset] = node.range;
    if (isAlias(node)) {
      const target = this.#anchors.get(node.source);
      if (target === 'open') throw this.#errorAt(offset, `the alias ${quoted(node.source)} contains itself`);
      if (!target) throw this.#errorAt(offset, `no anchor ${quoted(node.source)} comes before this alias`);
      return target;
    }
    if (node.anchor) this.#anchors.set(node.anchor, 'open');
    const part = isScalar(node)
      ? {
          value: scalarValue(node),
          offset,
          size: 1,
          depth: 0,
          ...(node.type === 'PLAIN' && { bare: node.source }),
        }
      : this.#collection(node);
    if (node.anchor) this.#anchors.set(node.anchor, part);
    return part;
  }

  #collection(node: Extract<ParsedNode, { items: unknown }>): Part {
    const [offset] = node.range;
    const children = new Map<string | number, Child>();
    const merged = new Set<string | number>();
    let [size, depth] = [1, 1];
    const count = (part: Part, at: number) => {
      size += part.size;
      depth = Math.max(depth, part.depth + 1);
      if (size > MAX_VALUES)
        throw this.#errorAt(
          at,
          `with its aliases expanded, the file passes the limit of ${MAX_VALUES} values`,
        );
      if (depth > MAX_DEPTH) throw this.#tooDeep(at);
      return part;
    };
    if (!isMap(node)) {
      for (const item of node.items) {
        if (!('range' in item)) throw this.#errorAt(offset, 'expected a plain list');
        children.set(children.size, {
          part: count(this.#partOf(item, offset), item.range[0]),
          keyOffset: item.range[0],
        });
      }
      return { value: [...children.values()].map(({ part }) => part.value), offset, children, size, depth };
    }
    for (const pair of node.items) {
      const key = this.#partOf(pair.key, offset);
      const name = key.bare ?? String(key.value);
      if (key.children) throw this.#errorAt(key.offset, 'a key must be text, not a list or a mapping');
      const part = count(this.#partOf(pair.value, key.offset), key.offset);
      if (key.bare === '<<') {
        for (const [inner, child] of this.#mergedBy(part, key.offset)) {
          if (children.has(inner)) continue;
          children.set(inner, child);
          merged.add(inner);
        }
      } else if (children.has(name) && !merged.delete(name)) {
        throw this.#errorAt(key.offset, `the key ${quoted(name)} is given twice`);
      } else {
        children.set(name, { part, keyOffset: key.offset });
      }
    }
    const value = Object.fromEntries([...children].map(([name, { part }]) => [name, part.value]));
    return { value, offset, children, size, depth };
  }

  #mergedBy(part: Part, offset: number): [string | number, Child][] {
    const sources = Array.isArray(part.value)
      ? [...(part.children?.values() ?? [])].map((child) => child.part)
      : [part];
    return sources.flatMap(({ value, children }) => {
      if (!children || Array.isArray(value))
        throw this.#errorAt(offset, "'<<' takes a mapping or a list of them");
      return [...children];
    });
  }
}
