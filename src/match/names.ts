/** Module names. A module is the address of its record: SERIAL_AT LENGTH_AT | UTF-16, which loses nothing. */
import { type Arena, type Memory, SERIAL } from './memory.ts';

const SERIAL_AT = 0;
const LENGTH_AT = 1;
const HEADER = 2;

const recordWords = (name: string) => HEADER + ((name.length + 1) >> 1);

export function storeName(arena: Arena, name: string): number {
  const module = arena.allocate(recordWords(name));
  const { words } = arena;
  words[SERIAL] = words[module + SERIAL_AT] = arena.word(SERIAL) + 1;
  words[module + LENGTH_AT] = name.length;
  Buffer.from(arena.buffer, 4 * (module + HEADER), 2 * name.length).write(name, 'utf16le');
  return module;
}

export function freeName(arena: Arena, module: number, name: string): void {
  arena.free(module, recordWords(name));
}

export function serialOf(memory: Memory, module: number): number {
  return memory.word(module + SERIAL_AT);
}

export function loadName(memory: Memory, module: number): string {
  return Buffer.from(memory.buffer, 4 * (module + HEADER), 2 * memory.word(module + LENGTH_AT)).toString(
    'utf16le',
  );
}

/** UTF-8 sorts by code point, where surrogates come after U+FFFF. */
const rank = (unit: number) => (unit >= 0xd800 && unit < 0xe000 ? unit + 0x10000 : unit);

export function compareBytewise(a: string, b: string): number {
  const length = Math.min(a.length, b.length);
  for (let i = 0; i < length; i++) {
    if (a.charCodeAt(i) !== b.charCodeAt(i)) return rank(a.charCodeAt(i)) - rank(b.charCodeAt(i));
  }
  return a.length - b.length;
}

/** Makes an answer of `names`, which it may change: sorted bytewise, each once. */
export function toAnswer(names: string[]): string[] {
  if (names.length < 2) return names;
  if (names.length > 2) return names.sort(compareBytewise).filter((name, i) => name !== names[i - 1]);
  // SAFETY: there are two. `sort` costs as much as a whole look-up.
  const order = compareBytewise(names[0]!, names[1]!);
  return order < 0 ? names : order > 0 ? [names[1]!, names[0]!] : [names[0]!];
}
