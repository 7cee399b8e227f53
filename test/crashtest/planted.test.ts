import { expect, test } from 'vitest';
import { formatReport } from '../../src/testing.ts';
import { specimens } from './planted/index.ts';
import { workshop } from './support.ts';

const { save, examine } = workshop();

test('the planted bugs cover every kind', () => {
  const kinds = ['contract', 'crash', 'hang', 'leak', 'lock', 'use-after-remove'];
  expect([...new Set(specimens.map(({ kind }) => kind))].sort()).toEqual(kinds);
  expect(specimens.length).toBeGreaterThanOrEqual(25);
});

test.for(specimens)(
  '$name is one finding of the kind $kind, which replays',
  { timeout: 180_000 },
  async (specimen) => {
    const { name, kind, line, buggy } = specimen;
    const file = save(`${name}.mjs`, buggy);
    const options = { sequences: 2, timeoutMs: 1500 };
    const report = await examine(file, options);
    expect(report.findings, formatReport(report)).toMatchObject([{ kind, file, line }]);
    const [{ steps, sequence }] = report.findings;
    expect(sequence.length).toBeLessThanOrEqual(5);
    const replayed = await examine(file, { ...options, replay: steps });
    expect(replayed.findings, steps).toMatchObject([{ kind, file, line }]);
  },
);
