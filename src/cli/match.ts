/** `drivercore match`. */
import { once } from 'node:events';
import { printable, printableJson } from '../base/printable.ts';
import { readLines } from '../input/lines.ts';
import { readText } from '../input/text.ts';
import { modaliasesIn } from '../match/alias-file.ts';
import { AliasIndex } from '../match/index.ts';

export interface MatchOptions {
  readonly aliases: string;
  readonly json?: boolean;
}

async function* batchesOf(given: string[]): AsyncGenerator<string[]> {
  if (given.length > 0) return yield given;
  if (process.stdin.isTTY) console.error('Type one modalias a line; Ctrl-D ends.');
  for await (const lines of readLines(process.stdin, 'stdin')) yield modaliasesIn(lines);
}

export async function match(given: string[], { aliases: file, json }: MatchOptions): Promise<void> {
  const text = await readText(file);
  const index = AliasIndex.parse(text, { file });
  if (!/^[ \t]*alias\b/m.test(text)) console.error(`drivercore: ${printable(file)} holds no alias`);
  const matches: { modalias: string; modules: string[] }[] = [];
  const lineOf = (modalias: string) =>
    `${printable(modalias)}\t${printable(index.lookup(modalias).join())}\n`;
  // Only for a reader at a terminal, who cannot see the space.
  let mayHint = process.stderr.isTTY;
  for await (const batch of batchesOf(given)) {
    const padded = mayHint && batch.find((modalias) => modalias !== modalias.trim());
    if (padded) console.error(`drivercore: the spaces around ${printableJson(padded)} count as part of it`);
    mayHint &&= !padded;
    // The document waits for the end, so that bad input never leaves half of one.
    if (json) for (const modalias of batch) matches.push({ modalias, modules: index.lookup(modalias) });
    else if (!process.stdout.write(batch.map(lineOf).join(''))) await once(process.stdout, 'drain');
  }
  if (json) console.log(printableJson({ matches }, 2));
}
