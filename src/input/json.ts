/** Integers as they were typed: JSON has no limit on their length, but a number has. */

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** A number if one holds it exactly. */
export function exactInteger(integer: bigint): number | bigint {
  const number = Number(integer);
  return Number.isFinite(number) && BigInt(number) === integer ? number : integer;
}

/** `JSON.parse`, but an integer that a number would round is a bigint. */
export function parseJson(text: string, revive: (value: unknown) => unknown = (value) => value): unknown {
  if (!/\d{16}/.test(text)) return JSON.parse(text, (_, value: unknown) => revive(value));
  // Errors come from the text as it is: with quotes added, a number would pass as a key.
  JSON.parse(text);
  // Node 20 does not show a reviver the source, so the digits get there as a string that no input has.
  const mark = crypto.randomUUID();
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d{16,}$/.test(token) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(mark)
      ? exactInteger(BigInt(value.slice(mark.length)))
      : revive(value),
  );
}

/** The text that `parseJson` reads as `value`, after `replace`. A small bigint comes back as a number. */
export function jsonText(value: unknown, replace: (value: unknown) => unknown = (each) => each): string {
  const mark = crypto.randomUUID();
  const text = JSON.stringify(value, function (this: Record<string, unknown>, key, plain: unknown) {
    const given = this[key];
    if (typeof given === 'bigint') return `${mark}${given}`;
    // Written in plain digits, such a number would be read back as a bigint of another value.
    if (typeof given === 'number' && Number.isInteger(given) && !Number.isSafeInteger(given))
      return `${mark}${given.toExponential()}`;
    const replaced = replace(given);
    return replaced === given ? plain : replaced;
  });
  return text?.replace(new RegExp(`"${mark}([^"]+)"`, 'g'), '$1');
}
