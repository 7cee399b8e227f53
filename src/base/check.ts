import * as v from 'valibot';
import { InputError } from './errors.ts';
import { suggest } from './suggest.ts';

/** An object that refuses an unknown key with the name that was likely meant. */
export function closedObject<Entries extends v.ObjectEntries>(entries: Entries) {
  return v.strictObject(entries, (issue) => {
    if (issue.expected === 'never') return `unknown key${suggest(String(issue.input), Object.keys(entries))}`;
    return issue.expected === 'Object' ? `expected an object, got ${issue.received}` : 'is required';
  });
}

/** A function's argument as `schema` reads it, or an `InputError` that begins with `what` and names the key. */
export function check<Schema extends v.GenericSchema>(
  schema: Schema,
  input: unknown,
  what: string,
): v.InferOutput<Schema> {
  const message = (issue: v.BaseIssue<unknown>) => `expected ${issue.expected}, got ${issue.received}`;
  const result = v.safeParse(schema, input, { abortEarly: true, message });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const key = v.getDotPath(issue);
  throw new InputError(`${what}: ${key === null ? '' : `${key}: `}${issue.message}`);
}
