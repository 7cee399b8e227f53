import { expect, test } from 'vitest';
import { formatReport } from '../../src/testing.ts';
import { specimens } from './planted/index.ts';
import { innocents } from './planted/innocents.ts';
import { seeds, workshop } from './support.ts';

const { save, examine } = workshop();
const drivers = [...specimens.map(({ name, repaired }) => [name, repaired]), ...Object.entries(innocents)];
const runs = drivers.flatMap(([name, source]) => seeds.map((seed) => ({ name, source, seed })));

test.for(runs)('$name is clean on seed $seed', { timeout: 180_000 }, async ({ name, source, seed }) => {
  const report = await examine(save(`${name}.mjs`, source), { seed });
  expect(report.passed, formatReport(report)).toBe(true);
});
