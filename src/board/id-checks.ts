/** Where YAML or JSON reads a device's entry as something that its writer did not mean. */
import { hexDigitsOf } from '../buses/ids.ts';
import { deviceFields } from '../buses/index.ts';
import type { Path, Problem } from '../input/shape.ts';
import type { BoardDocument } from './document.ts';

/** Intel's and AMD's IDs, which have no letter to stop anyone from typing them as JSON numbers. */
const FAMILIAR_VENDORS = new Set(['8086', '8087', '1002', '1022']);

/** Digits alone are ambiguous when they also fit the field as hexadecimal, with another value. */
function isAmbiguous(typed: string, digits: number): boolean {
  return /^\d+$/.test(typed) && Number.parseInt(typed, 16) < 16 ** digits && Number(typed) > 9;
}

/** `entry` with its IDs as they were meant, and the problems where that cannot be known. */
export function asMeant(
  document: BoardDocument,
  path: Path,
  entry: Readonly<Record<string, unknown>> & { readonly bus: string },
): { entry: Record<string, unknown>; problems: Problem[] } {
  const meant: Record<string, unknown> = { ...entry };
  const problems = splitCompatibles(document, path, entry.compatible);
  for (const [key, schema] of Object.entries(deviceFields.get(entry.bus) ?? {})) {
    const digits = hexDigitsOf(schema);
    const typed = typeof entry[key] === 'number' ? document.bareAt([...path, key])?.text : undefined;
    if (digits === undefined || typed === undefined) continue;
    // `10e3` is an ID that happens to look like 10,000, and `0b40` one that looks binary.
    if (/^\d+[be]\d+$/i.test(typed)) meant[key] = typed;
    if (document.isJson ? /vendor$/i.test(key) && FAMILIAR_VENDORS.has(typed) : isAmbiguous(typed, digits)) {
      const [hex, decimal] = [typed, Number(typed).toString(16)].map((id) =>
        document.isJson ? `"0x${id}"` : `0x${id}`,
      );
      const message = `'${key}' is ambiguous: the bare number ${typed} is decimal, but IDs are hexadecimal; write ${hex} or "${typed}" (or ${decimal} if decimal was meant)`;
      problems.push({ path: [...path, key], message });
    }
  }
  return { entry: meant, problems };
}

/** Between brackets or braces, the comma of `acme,thermo` ends the value. */
function splitCompatibles(document: BoardDocument, path: Path, compatible: unknown): Problem[] {
  const here = [...path, 'compatible'];
  const paths = Array.isArray(compatible) ? compatible.map((_, index) => [...here, index]) : [here];
  return paths.flatMap((at) => {
    const { text, after = '' } = document.bareAt(at) ?? {};
    const rest = /^,[\w.+-]+(?=\s*[,\]}])/.exec(after)?.[0];
    return rest
      ? [{ path: at, message: `the comma splits ${text}${rest} in two; write '${text}${rest}' in quotes` }]
      : [];
  });
}

/** Says how to keep a name such as `1.10` from being read as a number. */
export function withQuotingAdvice(document: BoardDocument, problem: Problem): Problem {
  const typed = document.bareAt(problem.path)?.text;
  if (typed === undefined || !problem.wantsText) return problem;
  return { ...problem, message: `${problem.message}; put it in quotes: "${typed}"` };
}
