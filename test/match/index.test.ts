import { readFileSync } from 'node:fs';
import { AliasIndex } from 'drivercore/match';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { tableOf } from '../../src/match/alias-index.ts';
import { sharedData } from '../support/needs.ts';
import { naiveLookup, pattern, query } from './naive.ts';

const moduleName = fc.constantFrom('m', 'n', 'M', 'm-1', 'm_1', 'é');
const queries = fc.array(query, { minLength: 20, maxLength: 20 });
const liveBytes = (index: AliasIndex) => tableOf(index).arena.liveBytes;

describe('answers', () => {
  test.for(['queries.tsv', 'edge-cases.tsv'])("equal libkmod's for %s", (name, context) => {
    const index = AliasIndex.parse(readFileSync(sharedData(context, 'aliases/modules.alias'), 'utf8'));
    const rows = readFileSync(sharedData(context, `aliases/${name}`), 'utf8').match(/.+/g);
    const wrong = rows.filter((row) => {
      const [modalias, answer] = row.split('\t');
      return index.lookup(modalias).join() !== answer;
    });
    expect(rows.length).toBeGreaterThan(10);
    expect(wrong).toEqual([]);
    expect(index.byteLength).toBeLessThanOrEqual(1_500_000);
  });

  test("equal a naive matcher's after parsing and after each change, and removal frees everything", async () => {
    const parsed = fc.array(fc.tuple(moduleName, pattern), { maxLength: 40, size: 'max' });
    const changes = fc.array(fc.tuple(moduleName, fc.option(fc.array(pattern), { freq: 3 })));
    const property = fc.asyncProperty(parsed, changes, queries, async (lines, steps, asked) => {
      let table = lines.filter(([, pieces]) => pieces.length > 0);
      const index = AliasIndex.parse(
        table.map(([name, pieces]) => `alias ${pieces.join('')} ${name}`).join('\n'),
      );
      const compare = () =>
        expect(asked.map((text) => index.lookup(text))).toEqual(
          asked.map((text) => naiveLookup(table, text)),
        );
      compare();
      for (const [name, patterns] of steps) {
        if (patterns) {
          await index.add(
            name,
            patterns.map((pieces) => pieces.join('')),
          );
          table.push(...patterns.map((pieces) => [name, pieces]));
        } else {
          await index.remove(name);
          table = table.filter(([other]) => other !== name);
        }
        compare();
      }
      for (const [name] of table) await index.remove(name);
      expect(liveBytes(index)).toBe(liveBytes(AliasIndex.create()));
    });
    await fc.assert(property, { seed: 1, numRuns: 150 });
  });

  test.for([
    ['fs-ext4', 'fs_ext4', true],
    ['fs_ext4', 'fs-ext4', true],
    ['a[x-z]', 'ay', true],
    ['a[x-z]', 'a-', false],
    ['a[-]', 'a-', false],
    ['a\\[x-y\\]', 'a[x-y]', true],
    ['a\\[x-y\\]', 'a[x_y]', false],
    ['a*', 'a[', false],
    ['a*', 'a]', false],
    ['a*', 'a[[]', true],
    ['a*', 'a/.b', true],
    ['ab', 'a*', false],
    ['a?', 'aé', false],
    ['a??', 'aé', true],
    ['a?b', 'a\0b', true],
    ['*', '', true],
  ])('%j against %j is %j', ([glob, modalias, expected]) => {
    expect(AliasIndex.parse(`alias ${glob} m`).lookup(modalias)).toEqual(expected ? ['m'] : []);
  });

  test('hold names exactly as given, in the order of their UTF-8', async () => {
    const names = [
      '',
      '\0',
      ' a,b\n',
      'A',
      '__proto__',
      'a-b',
      'a_b',
      'z'.repeat(70_000),
      '\uff21',
      '😀',
      '\udc00',
    ];
    const index = AliasIndex.create();
    for (const name of names.toReversed()) await index.add(name, ['x', 'x*']);
    expect(index.lookup('x')).toEqual(names);
  });

  test("are the caller's to change", () => {
    const index = AliasIndex.parse('alias a m');
    index.lookup('a').push('mine');
    index.lookup('b').push('mine');
    expect([index.lookup('a'), index.lookup('b')]).toEqual([['m'], []]);
  });
});

describe('hard input', () => {
  test('many stars, nested and branching, do not multiply', () => {
    const lines = Array.from(
      { length: 200 },
      (_, n) => `alias ${'*a'.repeat(n + 1)}*b m${n}\nalias ${'*?'.repeat(n + 1)}c q`,
    );
    const index = AliasIndex.parse(lines.join('\n'));
    expect(index.lookup('a'.repeat(5000))).toEqual([]);
    expect(index.lookup(`${'a'.repeat(5000)}b`)).toHaveLength(200);
  });

  test('long patterns, long queries and a deep trie fit no stack', async () => {
    const index = AliasIndex.parse(
      Array.from({ length: 300 }, (_, n) => `alias ${'d'.repeat(n + 1)}* deep`).join('\n'),
    );
    await index.add('stars', ['*x'.repeat(200_000)]);
    await index.add('sets', ['[x]'.repeat(20_000)]);
    await index.add('plain', ['x'.repeat(1_000_000)]);
    expect(index.lookup('x'.repeat(1_000_000))).toEqual(['plain', 'stars']);
    expect(index.lookup('x'.repeat(20_000))).toEqual(['sets']);
    expect(index.lookup('d'.repeat(400))).toEqual(['deep']);
    await index.remove('deep');
    expect(index.lookup('d'.repeat(400))).toEqual([]);
  });
});

describe('changes', () => {
  test('apply in call order, once readers let them', async () => {
    const index = AliasIndex.parse('alias old m');
    await index.lock.downReadAsync();
    const patterns = ['b'];
    const changes = [
      index.add('m', ['a']),
      index.remove('m'),
      index.add('m', patterns),
      index.remove('absent'),
    ];
    patterns[0] = 'changed afterwards';
    await new Promise(setImmediate);
    expect(index.lookup('old')).toEqual(['m']);
    index.lock.upRead();
    await Promise.all(changes);
    expect(['old', 'a', 'b'].map((text) => index.lookup(text))).toEqual([[], [], ['m']]);
  });

  test('reuse memory under churn of ever new names and patterns', async () => {
    const index = AliasIndex.create();
    const churn = async (from: number, to: number) => {
      for (let n = from; n < to; n++) {
        const id = Math.imul(n, 0x9e3779b1) >>> 0;
        await index.add(`m${n}`, [`pci:v${id}*d${n}*`, `of:*C${'x'.repeat(id % 300)}${n}`, '*']);
        await index.remove(`m${n - 50}`);
      }
    };
    await churn(0, 500);
    const settled = index.byteLength;
    await churn(500, 5000);
    expect(index.byteLength).toBeLessThan(1.5 * settled);
  });

  test('with one bad pattern add nothing', async () => {
    const index = AliasIndex.create();
    await expect(index.add('m', ['good', 'bad['])).rejects.toMatchObject({
      code: 'EINVAL',
      message: `bad pattern "bad[": a '[' is never closed`,
    });
    await expect(index.add('m', 'good')).rejects.toThrow('patterns must be an array of strings');
    await expect(index.add(7, ['good'])).rejects.toThrow('a module name must be a string, not number');
    expect(index.lookup('good')).toEqual([]);
  });
});

describe('an alias file', () => {
  test('may have a BOM, comments, blank lines, tabs and any line ends', () => {
    const index = AliasIndex.parse('\ufeffalias a m\r\n# note\r\n\r\n  alias\ta\t n \ralias a#b o # why\n');
    expect([index.lookup('a'), index.lookup('a#b')]).toEqual([['m', 'n'], ['o']]);
  });

  test.for([
    '$ cat modules.alias',
    'me@box:/lib/modules$ cat modules.alias',
    '[root@box 6.1]# cat modules.alias',
    'me@Mac drivers % cat modules.alias',
    'bash-5.2$',
    'PS C:\\Users\\me> type modules.alias',
    'C:\\Users\\me>type modules.alias',
  ])('may have the prompt %j', (prompt) => {
    expect(AliasIndex.parse(`${prompt}\nalias a m\n`).lookup('a')).toEqual(['m']);
  });

  test('of any text is read, or refused with its first bad line', () => {
    const unit = fc.constantFrom(
      'alias ',
      'alias a m',
      '\n',
      ' ',
      '\t',
      '#',
      '$',
      '\ud800',
      '[:',
      ':]',
      ...'a*?[]!-\\é'.split(''),
    );
    const refusedLine = (text: string) => {
      try {
        AliasIndex.parse(text).lookup(text);
        return 0;
      } catch (error) {
        expect(error).toMatchObject({
          code: 'EINVAL',
          message: expect.stringMatching(/^line \d+: (expected|the|bad pattern) /),
        });
        return Number(/\d+/.exec(error.message)[0]);
      }
    };
    const property = fc.property(fc.string({ unit, maxLength: 14 }), (text) => {
      expect(refusedLine(text)).toBe(text.split('\n').findIndex(refusedLine) + 1);
    });
    fc.assert(property, { seed: 6, numRuns: 500, examples: [['alias a m\nalias [ m\nalias']] });
  });

  test.for([
    ['options e100 debug=1', `expected 'alias PATTERN MODULE', found "options e100 debug=1"`],
    ['alias', "the pattern and the module are missing after 'alias'"],
    ['alias pci:v*', 'the module is missing after the pattern "pci:v*"'],
    ['alias a b c', "expected 'alias PATTERN MODULE', found 4 fields"],
    ['alias a[0-9 m', `bad pattern "a[0-9": a '[' is never closed`],
    ['alias a0-9] m', `bad pattern "a0-9]": a ']' has no '[' before it`],
    ['alias a\\ m', `bad pattern "a\\\\": it ends in a '\\' that escapes nothing`],
    ['alias [[.a] m', `bad pattern "[[.a]": a '[.' is not of the form '[.x.]'`],
    ['alias [[:hex:]] m', `bad pattern "[[:hex:]]": there is no character class '[:hex:]'`],
  ])('with the line %j is refused', ([line, cause]) => {
    const text = `# first\nalias a m\n${line}\n`;
    expect(() => AliasIndex.parse(text)).toThrow(`line 3: ${cause}`);
    expect(() => AliasIndex.parse(text, { file: 'x.alias' })).toThrow(`x.alias:3: ${cause}`);
  });
});
