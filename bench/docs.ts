/** `npm run bench:docs -- RESULT.json…` rewrites the tables of docs/performance.md, and the README's headlines. */
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { InputError, messageOf } from '../src/base/errors.ts';
import { outputFile } from '../src/base/output-file.ts';
import { readResult } from '../src/bench/saved.ts';
import { withHeadlines, withTables } from './markdown.ts';

const pathOf = (file: string) => fileURLToPath(new URL(`../../${file}`, import.meta.url));
const [page, readme] = [pathOf('docs/performance.md'), pathOf('README.md')];
const files = process.argv.slice(2);
try {
  if (files.length === 0) throw new InputError("give a file saved from 'npm run bench -- --json'");
  const results = await Promise.all(files.map(readResult));
  const tables = withTables(readFileSync(page, 'utf8'), results);
  const headlines = withHeadlines(readFileSync(readme, 'utf8'), results);
  outputFile(page)(tables);
  outputFile(readme)(headlines);
  console.error(`wrote ${page} and ${readme}`);
} catch (error) {
  console.error(`bench:docs: ${messageOf(error)}`);
  process.exitCode = error instanceof InputError ? 2 : 1;
}
