import type { FindingKind } from '../../../src/testing.ts';

/** A small driver with one bug, and its repaired twin. */
export interface Specimen {
  readonly name: string;
  readonly kind: FindingKind;
  readonly buggy: string;
  readonly repaired: string;
  /** The line of `buggy` that the finding must name. */
  readonly line: number;
}

const PRELUDE = "import { setTimeout as sleep } from 'node:timers/promises';";

/**
 * `source` is both drivers, as a diff: a line that starts with `-` is only in the buggy one, and with `+` only
 * in the twin. `// <-` marks the line to be named, and `PLATFORM` and `PCI` stand for the usual first fields.
 */
export function specimen(name: string, kind: FindingKind, source: string): Specimen {
  const lines = (PRELUDE + source)
    .replace('PLATFORM', `name: '${name}', bus: 'platform'`)
    .replace('PCI', `name: '${name}', bus: 'pci', idTable: [{ vendor: 0x1af4, device: 0x7001 }]`)
    .split('\n');
  const without = (mark: string) =>
    lines.filter((line) => !line.startsWith(mark)).map((line) => line.replace(/^[-+]/, ' '));
  const line = without('+').findIndex((text) => text.endsWith('// <-')) + 1;
  return { name, kind, line, buggy: without('+').join('\n'), repaired: without('-').join('\n') };
}
