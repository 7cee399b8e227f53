/** UTF-8 sorts by code point, where surrogates come after U+FFFF. */
const rank = (unit: number) => (unit >= 0xd800 && unit < 0xe000 ? unit + 0x10000 : unit);

export function compareBytewise(a: string, b: string): number {
  const length = Math.min(a.length, b.length);
  for (let i = 0; i < length; i++) {
    if (a.charCodeAt(i) !== b.charCodeAt(i)) return rank(a.charCodeAt(i)) - rank(b.charCodeAt(i));
  }
  return a.length - b.length;
}

/** For so few, `sort` costs as much as a whole look-up. */
const MAX_INSERTED = 8;

/**
 * The names of `count` of `modules`, starting at `from`: sorted bytewise, each once.
 * SAFETY, for every `!` here: those modules are there, and each has a name.
 */
export function toAnswer(
  names: readonly (string | undefined)[],
  modules: Int32Array,
  from: number,
  count: number,
): string[] {
  if (count === 0) return [];
  const first = names[modules[from]!]!;
  if (count === 1) return [first];
  if (count > MAX_INSERTED) {
    return Array.from(new Set(modules.subarray(from, from + count)), (module) => names[module]!).sort(
      compareBytewise,
    );
  }
  const second = names[modules[from + 1]!]!;
  const order = compareBytewise(first, second);
  const answer = order < 0 ? [first, second] : order > 0 ? [second, first] : [first];
  for (let i = 2; i < count; i++) {
    const name = names[modules[from + i]!]!;
    if (answer.includes(name)) continue;
    let at = answer.length;
    for (; at > 0 && compareBytewise(answer[at - 1]!, name) > 0; at--) answer[at] = answer[at - 1]!;
    answer[at] = name;
  }
  return answer;
}
