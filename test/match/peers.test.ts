/** The index against the C library's fnmatch and against libkmod, on patterns that no kernel has. */
import { execFileSync, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { AliasIndex } from 'drivercore/match';
import fc from 'fast-check';
import { expect, type TestContext, test } from 'vitest';
import { writeKmodIndex } from '../../bench/kmod-index.ts';
import { drivercore } from '../support/cli.ts';
import { projectPath, tempFolder } from '../support/files.ts';
import { needs, needsTool } from '../support/needs.ts';

const SEED = Number(process.env.SEED ?? 5);

function sample(units: string[], maxLength: number, numRuns: number): string[] {
  const text = fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength });
  return [...new Set(fc.sample(text, { seed: SEED + maxLength, numRuns, unbiased: true }))];
}

function isAccepted(pattern: string): boolean {
  try {
    return Boolean(AliasIndex.parse(`alias ${pattern} m`));
  } catch {
    return false;
  }
}

/** Runs a C program that prints modules for each query, and gives where the index says otherwise. */
function differences(
  context: TestContext,
  source: string,
  flags: string[],
  patterns: string[],
  queries: string[],
) {
  needsTool(context, 'cc');
  const folder = tempFolder({ patterns: `${patterns.join('\n')}\n`, queries: `${queries.join('\n')}\n` });
  const built = spawnSync('cc', ['-O2', '-o', join(folder, 'peer'), projectPath(source), ...flags]);
  needs(context, `a compiler that can build ${source}`, built.status === 0);
  const aliases = patterns.map((pattern, n) => [pattern, String(n)] as const);
  const isKmod = flags.includes('-lkmod');
  if (isKmod) writeKmodIndex(folder, aliases);
  const args = [isKmod ? folder : 'patterns', 'queries'];
  const lines = execFileSync('./peer', args, { cwd: folder, encoding: 'utf8', maxBuffer: 1 << 26 }).split(
    '\n',
  );
  const index = AliasIndex.parse(aliases.map((alias) => `alias ${alias.join(' ')}\n`).join(''));
  expect(lines.filter((line) => line.split(' ').length > 10).length).toBeGreaterThan(queries.length / 4);
  return queries.flatMap((query, at) => {
    const [theirs, ours] = [new Set(lines[at].match(/\d+/g)), new Set(index.lookup(query))];
    const disputed = [...theirs, ...ours].filter((n) => theirs.has(n) !== ours.has(n));
    return disputed.map(
      (n) => `${patterns[n]} ${query}: ${ours.has(n) ? 'only we match' : 'only they match'}`,
    );
  });
}

test("answers equal fnmatch's, with escapes, classes and bytes above ASCII", (context) => {
  const sets = [
    '[a-c]',
    '[!a]',
    '[^b]',
    '[]a]',
    '[\\]b]',
    '[[:alpha:]]',
    '[![:punct:]]',
    '[a-]',
    '[Z-a]',
    '[[.a.]-c]',
  ];
  const patterns = sample([...'aaabb****??[]!^\\/.é'.split(''), ...sets], 6, 4000).filter(isAccepted);
  // No dash, and brackets in pairs: the two things in which a modalias differs from a file's name.
  const queries = sample([...'aaaabbbc*?!^\\/._é'.split(''), '[a]'], 5, 1500);
  expect(differences(context, 'test/match/fnmatch.c', [], patterns, queries).slice(0, 20)).toEqual([]);
});

test("answers equal libkmod's, with dashes and stray brackets", (context) => {
  const sets = ['[a-c]', '[!a]', '[-_]', '[^-]', '[a-]'];
  const patterns = sample([...'aaabb****??-_:'.split(''), ...sets], 7, 3000);
  // Unlike fnmatch, libkmod lets a set match its own text.
  const queries = sample([...'aaaaaabbbbc--__:*?\\[]'.split(''), '[-]', '[a-b]'], 8, 1500).filter(
    (query) => !sets.some((set) => query.includes(set)),
  );
  expect(differences(context, 'bench/c/kmod.c', ['-lkmod'], patterns, queries).slice(0, 20)).toEqual([]);
});

test.for([[[]], [['--aliases', 'a']], [['--aliases', 'a', '--queries', 'q']]])(
  'bench match %j checks itself',
  { tags: 'slow' },
  async ([args]) => {
    const cwd = tempFolder({
      a: '\ufeffalias pci:v1234d* one\r\nalias x[0-9]?\\* two\r\n',
      q: 'x1a*\tanything\nmiss\n',
    });
    const quick = ['--runs', '1', '--duration', '5', '--threads', '2', '--json'];
    const { code, stdout, stderr } = await drivercore(['bench', 'match', ...quick, ...args], { cwd });
    expect([code, stderr]).toEqual([0, '']);
    const [{ cells, notes }] = JSON.parse(stdout).suites;
    expect(cells).toHaveLength(8);
    expect(notes[0]).toMatch(
      args.length === 4 ? /2 look-ups from q, of which 1 hit$/ : /of which 1\d,\d{3} hits/,
    );
  },
);
