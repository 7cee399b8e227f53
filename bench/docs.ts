/** `npm run bench:docs -- RESULT.json…` rewrites the tables of docs/performance.md. */
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { InputError, messageOf } from '../src/base/errors.ts';
import { outputFile } from '../src/base/output-file.ts';
import { readResult } from '../src/bench/saved.ts';
import { withTables } from './markdown.ts';

const page = fileURLToPath(new URL('../../docs/performance.md', import.meta.url));
const files = process.argv.slice(2);
try {
  if (files.length === 0) throw new InputError("give a file saved from 'npm run bench -- --json'");
  const results = await Promise.all(files.map(readResult));
  outputFile(page)(withTables(readFileSync(page, 'utf8'), results));
  console.error(`wrote ${page}`);
} catch (error) {
  console.error(`bench:docs: ${messageOf(error)}`);
  process.exitCode = error instanceof InputError ? 2 : 1;
}
