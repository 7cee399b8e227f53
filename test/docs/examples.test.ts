/**
 * Runs the manual. Each page gets a folder of its own, and marks its code fences after their language:
 * `file=NAME` is written there, and type-checked if it is TypeScript; `run` runs a shell fence, a program, a
 * test or a board, which must succeed; `needs=TOOL` names a system tool.
 */
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { projectPath } from '../support/files.ts';
import { needsTool } from '../support/needs.ts';
import { linkedProject, shell, TYPE_CHECK } from '../support/project.ts';

function examplesIn(page: string) {
  const fences = [...page.matchAll(/^```(\w+) +(.+)\n([\s\S]*?)^```$/gm)];
  return fences.map(([, language, line, code]) => {
    const marks = Object.fromEntries(
      line
        .trim()
        .split(/ +/)
        .map((mark) => mark.split('=')),
    );
    return { language, code, marks, file: marks.file, run: 'run' in marks };
  });
}

async function commandFor(folder: string, { file, code }: { file?: string; code: string }) {
  if (!file || file.endsWith('.sh')) return code;
  if (/\.(ya?ml|json)$/.test(file)) return `drivercore run --once ${file}`;
  if (file.includes('.test.')) return `vitest run ${file}`;
  if (!file.endsWith('.ts')) return `node ${file}`;
  const outfile = join(folder, file.replace(/\.ts$/, '.built.mjs'));
  const options = {
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    target: 'node20',
  } as const;
  await build({ ...options, entryPoints: [join(folder, file)], outfile });
  return `node ${outfile}`;
}

const proseOf = (page: string) => page.replace(/^```[\s\S]*?^```$/gm, '');

function leadsSomewhere(page: string, link: string): boolean {
  const [file, anchor] = link.split('#');
  const path = projectPath(file ? join(dirname(page), file) : page);
  if (!existsSync(path) || !anchor) return existsSync(path);
  const headings = [...proseOf(readFileSync(path, 'utf8')).matchAll(/^#+ (.*)/gm)];
  return headings.some(
    ([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-') === anchor,
  );
}

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(projectPath('docs')).map((name) => `docs/${name}`),
]
  .filter((name) => name.endsWith('.md'))
  .map((name) => ({ name, text: readFileSync(projectPath(name), 'utf8') }));

describe.for(pages)('$name', ({ name, text }) => {
  const examples = examplesIn(text);

  test('links only to files and headings that exist', () => {
    const links = [
      ...proseOf(text)
        .replace(/`[^`\n]*`/g, '')
        .matchAll(/\]\((?!\w+:)([^)]+)/g),
    ];
    expect(links.map(([, link]) => link).filter((link) => !leadsSomewhere(name, link))).toEqual([]);
  });

  if (examples.length === 0) return;

  test('has examples that run and type-check', { tags: 'slow', timeout: 300_000 }, async (context) => {
    const folder = linkedProject();
    for (const { marks } of examples) {
      expect(['file', 'run', 'needs']).toEqual(expect.arrayContaining(Object.keys(marks)));
      if (marks.needs) needsTool(context, marks.needs);
    }
    const write = ({ file, code }: { file?: string; code: string }) => {
      if (!file) return;
      mkdirSync(dirname(join(folder, file)), { recursive: true });
      writeFileSync(join(folder, file), code);
    };
    // An example may use a file from further down the page; of two with one name, the nearest above counts.
    examples.toReversed().forEach(write);
    for (const example of examples) {
      write(example);
      if (example.run) await shell(folder, await commandFor(folder, example));
    }
    const sources = new Set(examples.map(({ file }) => file).filter((file) => file?.endsWith('.ts')));
    if (sources.size > 0) await shell(folder, `${TYPE_CHECK} --skipLibCheck ${[...sources].join(' ')}`);
  });
});
