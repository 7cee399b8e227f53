/** Writes aliases as the binary index that libkmod reads. Linux's depmod makes one only from kernel modules. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Alias } from '../src/bench/match/linear-scan.ts';

const HEADER = [0xb007f457, 0x0002_0001];
/** The top bits of a node's offset say which of its three parts it has. */
const HAS_PREFIX = 0x8000_0000;
const HAS_VALUES = 0x4000_0000;
const HAS_CHILDREN = 0x2000_0000;

/** Big-endian, as a string with one character for each byte. */
const word = (value: number) =>
  String.fromCharCode(...[24, 16, 8, 0].map((shift) => (value >>> shift) & 0xff));

function indexOf(aliases: readonly Alias[]): Buffer {
  let nodes = '';
  const start = 4 * (HEADER.length + 1);

  /** Appends the radix tree of `group` from character `depth` on, children first, and gives its offset. */
  function append(group: readonly Alias[], depth: number): number {
    const sample = group[0]?.[0] ?? '';
    let end = depth;
    while (end < sample.length && group.every(([key]) => key[end] === sample[end])) end++;
    const branches = new Map<number, Alias[]>();
    const modules: string[] = [];
    for (const alias of group) {
      const next = alias[0].charCodeAt(end);
      if (Number.isNaN(next)) modules.push(alias[1]);
      else if (!branches.get(next)?.push(alias)) branches.set(next, [alias]);
    }
    const children = new Map([...branches].map(([next, branch]) => [next, append(branch, end + 1)]));

    let offset = start + nodes.length;
    if (end > depth) {
      offset += HAS_PREFIX;
      nodes += `${sample.slice(depth, end)}\0`;
    }
    if (children.size > 0) {
      offset += HAS_CHILDREN;
      const [first, last] = [Math.min(...children.keys()), Math.max(...children.keys())];
      nodes += String.fromCharCode(first, last);
      for (let next = first; next <= last; next++) nodes += word(children.get(next) ?? 0);
    }
    if (modules.length > 0) {
      offset += HAS_VALUES;
      nodes += word(modules.length) + modules.map((module) => `${word(0)}${module}\0`).join('');
    }
    return offset;
  }

  const root = append(aliases, 0);
  return Buffer.from([...HEADER, root].map(word).join('') + nodes, 'latin1');
}

/** The patterns must be ASCII. */
export function writeKmodIndex(folder: string, aliases: readonly Alias[]): void {
  const normalised = aliases.map(
    ([pattern, module]): Alias => [
      pattern.replace(/\[[^\]]*\]|-/g, (part) => (part === '-' ? '_' : part)),
      module,
    ],
  );
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'modules.alias.bin'), indexOf(normalised));
  for (const name of ['dep', 'symbols', 'builtin', 'builtin.alias']) {
    writeFileSync(join(folder, `modules.${name}.bin`), indexOf([]));
  }
}
