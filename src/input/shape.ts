/** Checks data against a valibot schema, and words what is wrong for the person who wrote it. */
import * as v from 'valibot';
import { InputError } from '../base/errors.ts';
import { isMapping } from '../base/mapping.ts';
import { suggest } from '../base/suggest.ts';
import { exactInteger } from './json.ts';

export type Path = readonly (string | number)[];

export interface Problem {
  /** Leads to the key or value at fault, or to where a missing key belongs. */
  readonly path: Path;
  /** The key itself is wrong, not its value. */
  readonly inKey?: boolean;
  /** The schema asks for text, and the value is a number or a boolean. */
  readonly wantsText?: boolean;
  /** Names the key, but not the path above it. */
  readonly message: string;
}

/** Keeps each problem's path, so that whoever read the data from a file can name its line. */
export class ShapeError extends InputError {
  readonly problems: readonly Problem[];

  constructor(problems: readonly Problem[], subject?: string) {
    super(`${subject ? `${subject}: ` : ''}${problems.map(({ message }) => message).join('; and ')}`);
    this.problems = problems;
  }
}

/** `value` as `schema` reads it, or a `ShapeError` whose message begins with `subject`. */
export function checkShape<Schema extends v.GenericSchema>(
  schema: Schema,
  value: unknown,
  subject?: string,
): v.InferOutput<Schema> {
  const result = v.safeParse(schema, value);
  if (result.success) return result.output;
  throw new ShapeError(problemsIn(result.issues, schema, []), subject);
}

/** Text from a file, short and free of control characters, for an error message. */
export function quoted(text: string): string {
  const short = text.length > 60 ? `${text.slice(0, 57)}...` : text;
  return `'${short.replace(/\p{Cc}/gu, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`)}'`;
}

function digitsOf(value: bigint): string {
  return value < 10n ** 60n && value > -(10n ** 60n) ? String(value) : 'of over 60 digits';
}

export function described(value: unknown): string {
  if (typeof value === 'string') return quoted(value);
  if (typeof value === 'number') return `the number ${value}`;
  if (typeof value === 'bigint') return `the number ${digitsOf(value)}`;
  if (typeof value === 'boolean') return String(value);
  if (value === null || value === undefined) return 'empty';
  if (Array.isArray(value)) return 'a list';
  return isMapping(value) ? 'a mapping' : `a ${typeof value}`;
}

const EXPECTATIONS: Readonly<Record<string, string>> = {
  string: 'text',
  number: 'a number',
  boolean: 'true or false',
  Array: 'a list',
  Object: 'a mapping',
};

type Issue = v.BaseIssue<unknown>;

function problemsIn(issues: readonly Issue[], root: unknown, above: Path): Problem[] {
  const problems = issues.flatMap((issue) => {
    const keys = (issue.path ?? []).map(({ key }) => (typeof key === 'number' ? key : String(key)));
    const path = [...above, ...keys];
    // Of a union's choices, the one that got inside the value is the one that was meant.
    const inner = issue.issues?.filter((choice) => choice.path || choice.kind !== 'schema') ?? [];
    return inner.length > 0 ? problemsIn(inner, root, path) : [problemOf(issue, root, path)];
  });
  // A mistyped key is one mistake, not an unknown key and a missing one.
  const meant = new Set(problems.map(({ message }) => /did you mean ('.*')\?$/.exec(message)?.[1]));
  return problems.filter(({ message }) => !meant.has(/^('.*') is missing$/.exec(message)?.[1] ?? ''));
}

function problemOf(issue: Issue, root: unknown, path: Path): Problem {
  const key = String(path.at(-1));
  if (issue.path?.at(-1)?.origin === 'key' && issue.type.endsWith('object')) {
    const above = path.slice(0, -1);
    const known = keysAt(root, above);
    // An object that allows other keys would only miss `bus`, and say nothing of `buss`.
    const others = issue.type === 'loose_object' ? Object.keys(Object(issue.path.at(-1)?.input)) : [];
    const slip = others.find((other) => !known.includes(other) && suggest(other, [key]).endsWith('?'));
    const unknown = issue.expected === 'never' ? key : slip;
    if (unknown === undefined) return { path, message: `${quoted(key)} is missing` };
    const message = `unknown key ${quoted(unknown)}${suggest(unknown, known)}`;
    return { path: [...above, unknown], inKey: true, message };
  }
  const name = path.findLast((step) => typeof step === 'string');
  const entry = typeof path.at(-1) === 'number' ? 'an entry of ' : '';
  const message = `${name === undefined ? 'it' : entry + quoted(name)} ${complaint(issue)}`;
  return { path, message, ...(wantsText(issue) && { wantsText: true }) };
}

const hasOwnMessage = (issue: Issue) => !issue.message.startsWith('Invalid ');
const choicesOf = ({ expected }: Issue) => expected?.replace(/^\((.*)\)$/, '$1').split(' | ') ?? [];

function wantsText(issue: Issue): boolean {
  const [choices, type] = [choicesOf(issue), typeof issue.input];
  const isScalar =
    type === 'number' || type === 'boolean' || (type === 'bigint' && !choices.includes('number'));
  return isScalar && choices[0] === 'string' && !hasOwnMessage(issue);
}

/** A schema's own message is the end of a sentence about the key: "must be ...". */
function complaint(issue: Issue): string {
  if (hasOwnMessage(issue)) return issue.message;
  const found = described(issue.input);
  if (issue.type === 'non_empty') return 'must not be empty';
  if (issue.type.endsWith('integer')) return `must be a whole number, not ${found}`;
  if (!issue.expected) return `cannot be ${found}`;
  if (issue.type.endsWith('_length')) return `must have a length of ${issue.expected}, not ${issue.received}`;
  const choices = choicesOf(issue);
  if (typeof issue.input === 'bigint' && choices.includes('number')) {
    const fits = typeof exactInteger(issue.input) === 'number';
    return fits
      ? 'must be a number, not a bigint'
      : `is out of range: ${found} is too long to be held exactly`;
  }
  const words = choices.flatMap((choice) => /^"(.*)"$/.exec(choice)?.[1] ?? []);
  const hint = typeof issue.input === 'string' ? suggest(issue.input, words) : '';
  const expected = choices.map((choice) => EXPECTATIONS[choice] ?? choice.replaceAll('"', "'")).join(' or ');
  return `must be ${expected}, not ${found}${hint.endsWith('?') ? hint : ''}`;
}

/** The keys that the object schemas at `path` allow. */
function keysAt(schema: unknown, path: Path): string[] {
  if (!isMapping(schema)) return [];
  const parts = [schema.wrapped, schema.options, Array.isArray(schema.pipe) && schema.pipe.slice(1)].flat();
  const [step, ...rest] = path;
  const entries = isMapping(schema.entries) ? schema.entries : {};
  const own = step === undefined ? Object.keys(entries) : keysAt(entries[step] ?? schema.item, rest);
  return [...new Set([...own, ...parts.flatMap((part) => keysAt(part, path))])];
}
